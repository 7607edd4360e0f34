// One record of every kind: how to write them, and what a reader must then find.
// The package comes first, as it defines what `ipns` needs and Node 20 lacks.
import 'libp2p-drs/client'
import { join } from 'node:path'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { createIPNSRecord, marshalIPNSRecord } from 'ipns'
import { forAll } from '../support/run.js'
import { latestBeacon } from './drand.js'
import { assertHas } from './expect.js'
import type { Receipt } from './api.js'
import type { Daemon } from './stage.js'

interface Sample {
  kind: string
  key: string
  /** What a read of the key gives. */
  records: object[]
}

export interface Samples {
  reads: Sample[]
  /** Its records are newest first. */
  chain: Sample
  /** What a holder of them all has, with the deletion and the history, in the order of `Api.holdings`. */
  cids: string[]
}

const HOUR_MS = 3_600_000

/** As dag-json writes them. */
function bytesOf (bytes: Uint8Array): object {
  return { '/': { bytes: Buffer.from(bytes).toString('base64').replace(/=+$/, '') } }
}

/** Leaves the named keys `delegate` and `deploy` in the author's directory. Only `reader` can open the sealed value. */
export async function writeSamples (author: Daemon, reader: string): Promise<Samples> {
  const { api, peerId } = author
  const keyOf = (kind: string): string => `${kind} by ${peerId}`
  const reads: Sample[] = []
  const cids: string[] = []

  const note = (kind: string, key: string, { cid, version }: Receipt, fields: object): void => {
    reads.push({ kind, key, records: [{ cid, version, signer: peerId, ...fields }] })
    cids.push(cid['/'])
  }
  const write = async (kind: string, value: unknown, options: object, fields: object): Promise<void> => {
    note(kind, keyOf(kind), await api.publish(keyOf(kind), value, options), { value, ...fields })
  }

  const [delegate, deploy] = await forAll([['delegate'], ['deploy', '--type', 'secp256k1']], async words => {
    const [created] = await author.drs.json<{ peerId: string }>('key', 'create', ...words)
    return created.peerId
  })

  const nested = { room: 12, tags: ['é', null, 1.5], logo: bytesOf(Uint8Array.of(0, 255)) }
  await write('range', nested, { id: 'laser' }, { scheme: 'range', id: 'laser' })
  await write('endless', 'for good', { expires: 'never' }, { expires: null })
  await write('ttl', 'for an hour', { ttlMs: HOUR_MS }, { scheme: 'ttl' })
  await write('fresh', 'not in advance', { scheme: 'fresh', beacon: latestBeacon() }, { scheme: 'fresh' })
  await write('sealed', 'a secret', { sealTo: [reader] }, { sealed: true })
  await write('secp256k1', 'by a named key', { signer: 'deploy' }, { signer: deploy })

  const { name, value } = await makeIpnsRecord()
  note('ipns', name, await api.publish(name, value), { scheme: 'ipns', value })

  const grantedKey = `/iprs/${peerId}/services/web`
  const granted = await writeUnderGrant(author, delegate, grantedKey, 'up')
  note('granted', grantedKey, granted, { signer: delegate, owner: peerId, value: 'up' })

  const chain: Sample = { kind: 'chain', key: keyOf('chain'), records: [] }
  for (const draft of ['first', 'second', 'third']) {
    const { cid } = await api.publish(chain.key, draft, { scheme: 'chain' })
    chain.records.unshift({ cid, scheme: 'chain', value: draft })
    cids.push(cid['/'])
  }
  reads.push({ ...chain, records: chain.records.slice(0, 1) })

  const deletedKey = keyOf('deleted')
  await api.publish(deletedKey, 'soon gone')
  const tombstone = await api.delete(deletedKey)
  reads.push({ kind: 'deleted', key: deletedKey, records: [] })
  cids.push(tombstone.cid['/'])

  return { reads, chain, cids: cids.sort() }
}

export async function assertReadsSamples ({ api, title }: Daemon, { reads, chain }: Samples): Promise<void> {
  for (const { kind, key, records } of reads) assertHas(await api.get(key), records, `the ${kind} record at ${title}`)
  const history = await api.json('GET /v1/history', { key: chain.key })
  assertHas(history, { records: chain.records, forks: [] }, `the chain's history at ${title}`)
}

async function makeIpnsRecord (): Promise<{ name: string, value: object }> {
  const key = await generateKeyPair('Ed25519')
  const record = await createIPNSRecord(key, '/ipfs/bafkqaaa', 1n, HOUR_MS)
  return { name: `/ipns/${peerIdFromPrivateKey(key)}`, value: bytesOf(marshalIPNSRecord(record)) }
}

async function writeUnderGrant ({ drs }: Daemon, delegate: string, key: string, value: string): Promise<Receipt> {
  const grant = join(drs.directory, 'grant.car')
  await drs.run(['grant', delegate, '--prefix', 'services', '--output', grant])
  const [receipt] = await drs.json<Receipt>('put', key, value, '--signer', 'delegate', '--grant', grant)
  return receipt
}
