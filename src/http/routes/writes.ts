import { z } from 'zod'
import { adviceWith } from '../../common/advice.js'
import { HTTP, RECORDS } from '../../common/defaults.js'
import { DrsError, hasCode, quote } from '../../common/errors.js'
import { trapInDuration, trapInId, trapInKey } from '../../common/traps.js'
import { bundleFromCar } from '../../files/car.js'
import { BlockSet } from '../../record/bundle.js'
import { parseKey } from '../../record/key.js'
import { parseRecord } from '../../record/parse.js'
import { kindOfStatement } from '../../record/statement.js'
import { slotOf } from '../../record/verified.js'
import { runBatch } from '../batch.js'
import { addNote, noteAdviceIn, route, takeAdvice } from '../route.js'
import * as schemas from '../schemas.js'
import { JSON_TYPE, LINES_TYPE } from '../wire.js'
import type { Limits } from '../../common/limits.js'
import type { Bundle } from '../../record/blocks.js'
import type { KeyInput } from '../../record/key.js'
import type { ParsedRecord } from '../../record/parse.js'
import type { Receipt } from '../../record/record-store.js'
import type { Drs, OperationOptions, PutOptions } from '../../service/interface.js'
import type { Route } from '../route.js'
import type { PrivateKey } from '@libp2p/interface'

export type FindSigner = (name: string) => Promise<PrivateKey | undefined>

const { count, date, keyFields, keyIn } = schemas

const deletion = z.strictObject({
  ...keyFields,
  id: z.string().optional().describe("Tells one signer's records under a key apart."),
  version: count.optional(),
  ifVersion: count.optional().describe("Writes only if the slot's record has this version, or with 0 if it has none."),
  signer: z.string().max(HTTP.maxSignerNameCharacters).optional()
    .describe("The name of one of the daemon's keys. Its identity by default."),
  grant: schemas.bundle.optional(),
  strict: z.boolean().optional().describe(schemas.STRICT),
  timeoutMs: schemas.timeoutMs.optional()
})

const publication = deletion.extend({
  value: schemas.value,
  scheme: z.union([z.string(), schemas.link]).optional()
    .describe('range by default, ttl when ttlMs is given, chain or fresh.'),
  expires: z.union([date, z.literal('never')], 'expected a time like 2030-01-31T12:00:00Z, or "never"').optional(),
  expiresInMs: z.number().optional().describe('48 hours by default.'),
  notBefore: date.optional(),
  ttlMs: count.optional(),
  beacon: z.strictObject({ round: count, signature: z.string() }).optional()
    .describe('For fresh. By default the daemon fetches the latest.'),
  validity: schemas.value.optional().describe('For a scheme of your own.'),
  sealTo: z.array(schemas.peerId).max(RECORDS.maxRecipients).optional()
    .describe('Encrypts the value for these peers alone.'),
  keepAlive: z.boolean().optional()
    .describe('Signs the record again before it expires, until it is replaced or deleted.')
}).meta({ id: 'Publication' })

/** A bundle, as JSON or as the CAR file that a command wrote. */
export const SIGNED_BODY = {
  type: JSON_TYPE,
  schema: schemas.bundle,
  alternative: { type: 'application/vnd.ipld.car', read: (bytes: Buffer): Bundle => bundleFromCar(bytes, 'the body') }
}

const STATEMENT_PATHS = { certificate: '/v1/certificate', expulsion: '/v1/expulsions' }

const receipt = { type: JSON_TYPE, schema: schemas.receipt }
const parseBundle = (bundle: Bundle, limits: Limits): ParsedRecord => parseRecord(BlockSet.fromBundle(bundle), limits)

/** A record's slot, or else the kind of the authority's statement. */
function laneOf (bundle: Bundle, limits: Limits): string {
  try {
    const { key, envelope, id } = parseBundle(bundle, limits)
    return key.position + slotOf(key, envelope.signer, id)
  } catch (error) {
    const kind = kindOfStatement(bundle)
    if (kind == null) throw error
    return kind
  }
}

function resultsOf (success: z.ZodType): Route['reply'] {
  const results = z.array(z.union([success, schemas.failure])).describe('One for each line, in order.')
  return { type: JSON_TYPE, schema: z.object({ results }) }
}

/** Takes a record that was signed elsewhere. */
export function putRoute (store: Drs, limits: Limits, rules: PutOptions = {}): Route {
  return route({
    name: 'put',
    method: 'PUT',
    path: '/v1/records',
    summary: 'Puts a record that was signed elsewhere. If a key is given, it must be the one that was signed',
    query: schemas.keyAndTimeout.extend({ strict: schemas.strictParameter }),
    body: SIGNED_BODY,
    reply: receipt,
    async handle ({ query, body, signal }) {
      try {
        const key = schemas.optionalKeyIn(query) ?? parseBundle(body, limits).key.bytes
        return await store.put(key, body, { strict: query.strict, timeoutMs: query.timeoutMs, signal, ...rules })
      } catch (error) {
        const kind = hasCode(error, 'ERR_INVALID_RECORD') ? kindOfStatement(body) : undefined
        if (kind == null) throw error
        const remedy = `only the admin API takes it, at PUT ${STATEMENT_PATHS[kind]}`
        throw new DrsError('ERR_INVALID_RECORD', `This ${kind} is no record; ${remedy}`)
      }
    }
  })
}

/** No name stands for the node's own key, which is the service's default. */
export function signerNamed (name: string, findSigner: FindSigner): Promise<PrivateKey>
export function signerNamed (name: string | undefined, findSigner: FindSigner): Promise<PrivateKey | undefined>
export async function signerNamed (name: string | undefined, findSigner: FindSigner): Promise<PrivateKey | undefined> {
  if (name == null) return undefined
  const key = await findSigner(name)
  if (key == null) throw new DrsError('ERR_UNKNOWN_SIGNER', `There is no key named ${quote(name)}; see drs key list`)
  return key
}

/** For one batch, whose lines would each go to the disk for the key. */
function findingOnce (findSigner: FindSigner): FindSigner {
  const found = new Map<string, Promise<PrivateKey | undefined>>()
  return async name => {
    if (!found.has(name)) found.set(name, findSigner(name))
    return found.get(name)
  }
}

/** Writes that use the daemon's keys, or that it keeps. */
export function writeRoutes (store: Drs, limits: Limits, findSigner: FindSigner): Route[] {
  const publish = async (
    key: KeyInput,
    { key: _key, multihash: _multihash, value, expires, notBefore, ...options }: z.infer<typeof publication>,
    signer: PrivateKey | undefined,
    running: OperationOptions
  ): Promise<Receipt> => {
    if (expires != null && options.expiresInMs != null) {
      throw new DrsError('ERR_INVALID_ARGUMENT', 'Give expires or expiresInMs, not both')
    }
    const life = expires === 'never' ? { expiresInMs: Infinity } : expires == null ? {} : { expires: new Date(expires) }
    const start = notBefore == null ? undefined : new Date(notBefore)
    return store.publish(key, value, Object.assign({}, options, life, { notBefore: start, signer }, running))
  }

  return [
    route({
      name: 'publish',
      method: 'POST',
      path: '/v1/publish',
      summary: 'Signs a value and puts it',
      body: { type: JSON_TYPE, schema: publication },
      reply: receipt,
      async handle ({ body, reply, signal }) {
        const trap = adviceWith('name', trapInKey(body.key ?? '') ?? trapInId(body.id ?? '')) ??
          adviceWith('duration', trapInDuration(body.expiresInMs ?? 0, 'expiresInMs')) ??
          adviceWith('duration', trapInDuration(body.ttlMs ?? 0, 'ttlMs'))
        if (trap != null) addNote(reply, trap)
        const running: OperationOptions = { signal, onProgress: event => noteAdviceIn(reply, event) }
        return publish(keyIn(body), body, await signerNamed(body.signer, findSigner), running)
      }
    }),
    route({
      name: 'delete',
      method: 'POST',
      path: '/v1/delete',
      summary: "Replaces the signer's record with a tombstone",
      body: { type: JSON_TYPE, schema: deletion },
      reply: receipt,
      async handle ({ body, body: { key: _key, multihash: _multihash, ...options }, reply, signal }) {
        const signer = await signerNamed(body.signer, findSigner)
        const receipt = await store.delete(keyIn(body), { ...options, signer, signal, onProgress: takeAdvice })
        if (receipt.removed === false) addNote(reply, 'Nothing was removed: this signer had no record with that id')
        return receipt
      }
    }),
    route({
      name: 'publishMany',
      method: 'POST',
      path: '/v1/batch/publish',
      summary: 'Publishes each line. One that fails does not stop the rest',
      body: { type: LINES_TYPE, schema: publication },
      reply: resultsOf(z.object({ receipt: schemas.receipt })),
      async handle (call) {
        const findOnce = findingOnce(findSigner)
        const slots = new Set<string>()
        return runBatch(call, publication, line => {
          const key = parseKey(keyIn(line), limits.maxKeyBytes)
          const slot = JSON.stringify([key.position, line.signer, line.id ?? ''])
          if (slots.has(slot)) addNote(call.reply, 'Lines with the same key, signer and id replace each other')
          slots.add(slot)
          return {
            // Without the signer, as two names may stand for one, and delegates share a slot.
            lane: key.position + (line.id ?? ''),
            run: async () => {
              const signer = await signerNamed(line.signer, findOnce)
              return { receipt: await publish(keyIn(line), line, signer, { signal: call.signal }) }
            }
          }
        })
      }
    }),
    route({
      name: 'importMany',
      method: 'POST',
      path: '/v1/batch/import',
      summary: 'Imports each line of an export, or an expulsion or a certificate. Doing it again changes nothing',
      query: z.strictObject({
        strict: schemas.strictParameter,
        timeoutMs: schemas.timeoutParameter.describe('For each line.')
      }),
      body: { type: LINES_TYPE, schema: schemas.bundle },
      reply: resultsOf(z.object({ outcome: z.enum(['stored', 'unchanged', 'stale', 'expired']) })),
      handle: async call => runBatch(call, schemas.bundle, bundle => {
        const options = { ...call.query, signal: call.signal }
        return { lane: laneOf(bundle, limits), run: async () => ({ outcome: await store.import(bundle, options) }) }
      })
    })
  ]
}
