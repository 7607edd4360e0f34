// The file that the setting `certificate` names: read at the start, and again whenever it is replaced.
import { stat } from 'node:fs/promises'
import { equalBytes } from '../common/bytes.js'
import { formatTime, systemClock } from '../common/clock.js'
import { MEMBERS } from '../common/defaults.js'
import { DrsError, hasCode, messageOf, orUndefined } from '../common/errors.js'
import { Routine } from '../common/tasks.js'
import { mayPass } from '../common/trouble.js'
import { bundleFromCar } from '../files/car.js'
import { requireSmallFile } from '../files/durable.js'
import { invalidFile, quotePath } from '../files/errors.js'
import { decodeKeyFile } from '../node/directory/identity.js'
import { BlockSet } from '../record/bundle.js'
import { readCertificate } from '../record/certificate.js'
import { readGrant } from '../record/grant.js'
import { kindOfStatement } from '../record/statement.js'
import type { Bundle } from '../record/blocks.js'
import type { Drs } from '../service/interface.js'
import type { Logger } from 'pino'

const REMEDY = 'give the file that drs admit wrote for this node'

export async function readCertificateFile (path: string): Promise<Bundle> {
  return certificateIn(await requireSmallFile(path), path)
}

/** The library's errors cannot say which file they are about. */
export function namingFile (path: string | undefined, error: unknown): unknown {
  if (path == null || !hasCode(error, 'ERR_INVALID_CERTIFICATE')) return error
  return new DrsError('ERR_INVALID_CERTIFICATE', `${quotePath(path)}: ${messageOf(error)}`, { cause: error })
}

/** Hands each replacement of the file to the store. Returns a function that ends this. */
export function followCertificateFile (
  path: string,
  first: Bundle,
  store: Pick<Drs, 'import'>,
  log: Logger,
  clock = systemClock
): () => Promise<void> {
  let seen: Uint8Array | undefined
  let lastCid = first.cid
  let complaint: string | undefined

  const renew = async (certificate: Bundle): Promise<void> => {
    const isNews = await store.import(certificate) === 'stored'
    const end = `${quotePath(path)} ends at ${formatTime(readCertificate(certificate).until)}`
    if (isNews) log.info({ event: 'renewed' }, `Took a new certificate: ${end}`)
    else log.info({ event: 'not-renewed' }, `${end}, and this node keeps one of that authority that lasts as long`)
  }
  // By contents, since a mounted secret is swapped through links, and a copy may keep its time.
  const look = async (): Promise<void> => {
    // A pipe can be read only once.
    if (await stat(path).then(found => found.isFIFO(), () => false)) return
    const contents = await requireSmallFile(path)
    if (seen != null && equalBytes(seen, contents)) return
    seen = contents
    complaint = undefined
    const certificate = await certificateIn(contents, path)
    if (!certificate.cid.equals(lastCid)) await renew(certificate)
    lastCid = certificate.cid
  }
  const onError = (error: unknown): void => {
    const isRefusal = hasCode(error, 'ERR_INVALID_CERTIFICATE', 'ERR_INVALID_FILE')
    if (!isRefusal) seen = undefined
    const message = messageOf(namingFile(path, error))
    if (message === complaint || mayPass(error)) return
    complaint = message
    log.warn({ event: 'bad-certificate' }, `This node keeps the certificate that it has. ${message}`)
  }
  const routine = new Routine(clock, MEMBERS.certificateFileMs, look, onError)
  routine.start()
  return async () => routine.stop()
}

async function certificateIn (contents: Uint8Array, path: string): Promise<Bundle> {
  if (contents.byteLength === 0) throw invalidFile(path, `is empty; ${REMEDY}`)
  const bundle = orUndefined(() => bundleFromCar(contents, path))
  if (bundle != null && kindOfStatement(bundle) === 'certificate') return bundle
  throw invalidFile(path, `${bundle == null ? await faultOfFile(contents, path) : faultOfBundle(bundle)}; ${REMEDY}`)
}

async function faultOfFile (contents: Uint8Array, path: string): Promise<string> {
  const isKey = await decodeKeyFile(contents, path).then(() => true, () => false)
  if (isKey) return 'is a private key, not a certificate'
  if (Buffer.from(contents).includes('-----BEGIN')) return "is a PEM file, as for TLS, not a member's certificate"
  return 'is no certificate, or is damaged or cut short, as by a copy that was not binary'
}

function faultOfBundle (bundle: Bundle): string {
  if (kindOfStatement(bundle) === 'expulsion') return 'is an expulsion, not a certificate'
  const blocks = orUndefined(() => BlockSet.fromBundle(bundle))
  if (blocks == null) return 'is damaged'
  if (orUndefined(() => readGrant(blocks, blocks.root)) != null) return 'is a grant, not a certificate'
  return 'is no certificate, or is cut short (drs inspect says what it is)'
}
