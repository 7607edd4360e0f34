import { CID } from 'multiformats/cid'
import { z } from 'zod'
import { HTTP } from '../../common/defaults.js'
import { DrsError, quote } from '../../common/errors.js'
import { withoutBlanks } from '../../common/options.js'
import { trapInField, trapInFilter, trapInPrefix } from '../../common/traps.js'
import { formatKey } from '../../record/key.js'
import { parseComparison } from '../../record/query.js'
import { parseJson } from '../json.js'
import { notePlusSign, notingPlusSign, trapInUrl } from '../plus-sign.js'
import { addNote, noteDoubtIn, route } from '../route.js'
import * as schemas from '../schemas.js'
import { EVENTS_TYPE, JSON_TYPE, LINES_TYPE } from '../wire.js'
import { eventSchema, eventsOf } from './watch-events.js'
import type { Filter, Query, RecordSummary } from '../../record/query.js'
import type { DrsRecord } from '../../record/result.js'
import type { Drs, ReadOptions } from '../../service/interface.js'
import type { Route } from '../route.js'
import type { FastifyReply } from 'fastify'

const { count, flag, keyFields, keyIn, numeric, repeated } = schemas

// More are sent one by one, as the caller has room for them.
const RECORDS_SENT_WHOLE = 4

const common = {
  signer: repeated(schemas.peerId).describe('Only records signed by these peers, or under their grants.'),
  bundle: flag.describe("Adds each record's signed blocks."),
  strict: schemas.strictParameter,
  timeoutMs: schemas.timeoutParameter
}
const selection = {
  prefix: z.string().optional().describe('Only ids strictly below this path.'),
  where: repeated(z.string()).describe('A filter, like value.region=eu or {"field":"value.port","op":">","value":80}.')
}
const querying = z.strictObject({
  ...selection,
  order: repeated(z.string()).describe('A field, with - in front to descend.'),
  offset: numeric(count),
  limit: numeric(count),
  keysOnly: flag.describe('Leaves out values, and gives their sizes.'),
  ...common
})
const records = { type: LINES_TYPE, schema: schemas.record }

function present (record: DrsRecord | RecordSummary, withBundle = false): object {
  const fields = record as DrsRecord & RecordSummary
  const { key, cid, signer, owner, id, version, scheme, value, expires = null, sealed, parent, size } = fields
  const bundle = withBundle ? fields.bundle : undefined
  const always = { key: formatKey(key), name: fields.name, cid, signer, owner, id, version, scheme, value, expires }
  // On Node 20, a spread that more fields follow is many times slower.
  return Object.assign(always, { sealed, parent, unconfirmed: fields.unconfirmed, size, bundle })
}

async function* presentAll (
  found: AsyncIterable<DrsRecord | RecordSummary> | DrsRecord[],
  withBundle?: boolean
): AsyncGenerator<object> {
  for await (const record of found) yield present(record, withBundle)
}

/** As objects, so that a caller's slips are told to the caller, and not to the daemon's log. */
function filtersOf (where: string[] = []): Filter[] {
  return where.map(text => text.startsWith('{') ? parseJson(text) as Filter : parseComparison(text))
}

function noteTraps (reply: FastifyReply, { prefix = '', where = [], order = [] }: z.infer<typeof querying>): void {
  const [trap] = [trapInPrefix(prefix), ...where.map(trapInFilter), ...order.map(trapInField)].filter(Boolean)
  if (trap != null) addNote(reply, trap)
}

function queryOf ({ prefix, where, order, offset, limit, keysOnly }: z.infer<typeof querying>): Query {
  const summarising = keysOnly === true ? { keysOnly, returnExpirations: true, returnSizes: true } : {}
  return { prefix, filters: filtersOf(where), orders: order, offset, limit, ...summarising }
}

function parseCid (text: string): CID {
  try {
    return CID.parse(text)
  } catch {
    throw new DrsError('ERR_INVALID_ARGUMENT', `${quote(text)} is not a CID; give one like bafyrei…`)
  }
}

function trusting (signers: string[] | undefined): { signers?: string[] } {
  return withoutBlanks({ signers })
}

/** Reads of one key. `rules` go on top of what the caller asks for. */
export function readRoutes (store: Drs, rules: ReadOptions = {}): Route[] {
  return [
    route({
      name: 'get',
      method: 'GET',
      path: '/v1/records',
      summary: "A key's valid records, best first",
      query: z.strictObject({
        ...keyFields,
        id: z.string().optional().describe('Only records with this id.'),
        local: flag.describe('Asks no other node.'),
        ...common
      }),
      reply: records,
      async handle ({ query, query: { id, local, signer, strict, timeoutMs }, request, reply, signal }) {
        const asked = { id, local, strict, timeoutMs, signal, onProgress: noteDoubtIn(reply) }
        const found = await store.get(keyIn(query), Object.assign(asked, trusting(signer), rules))
        if (found.length === 0) notePlusSign({ request, reply })
        const isShort = found.length <= RECORDS_SENT_WHOLE
        return isShort ? found.map(record => present(record, query.bundle)) : presentAll(found, query.bundle)
      }
    }),
    route({
      name: 'query',
      method: 'GET',
      path: '/v1/query',
      summary: "Some of a key's records: prefix, filters, orders, offset and limit, in that order",
      query: z.strictObject({ ...keyFields, ...querying.shape }),
      reply: records,
      handle ({ query, query: { signer, strict, timeoutMs }, request, reply, signal }) {
        const asked = { ...trusting(signer), strict, timeoutMs, signal, onProgress: noteDoubtIn(reply) }
        noteTraps(reply, query)
        const found = store.query(keyIn(query), queryOf(query), { ...asked, ...rules })
        return notingPlusSign({ request, reply }, presentAll(found, query.bundle))
      }
    }),
    route({
      name: 'watch',
      method: 'GET',
      path: '/v1/watch',
      summary: "A key's records, then each change, as server-sent events",
      query: z.strictObject({
        ...keyFields,
        ...selection,
        ...common,
        changes: flag.describe('Leaves out the updates that are only renewals.'),
        stale: flag.describe('Adds the events stale and current.')
      }).omit({ timeoutMs: true }),
      reply: { type: EVENTS_TYPE, schema: eventSchema },
      handle ({ query, query: { prefix, where, signer, strict, changes, stale }, request, reply, signal }) {
        const key = keyIn(query)
        noteTraps(reply, query)
        const asked = { prefix, filters: filtersOf(where), ...trusting(signer), strict, changes, signal }
        return eventsOf({
          open: options => store.watch(key, { ...asked, ...options, ...rules }),
          present: record => present(record, query.bundle),
          adviceIfEmpty: trapInUrl(request),
          tellsStaleness: stale === true
        })
      }
    }),
    route({
      name: 'history',
      method: 'GET',
      path: '/v1/history',
      summary: "A slot's chain from its head back, and the forks that lost",
      query: z.strictObject({
        ...keyFields,
        ...common,
        signer: schemas.peerId.optional()
          .describe("Whose chain. By default the key's owner, or the signer of its best record."),
        id: z.string().optional(),
        version: numeric(count).describe('Only this version.'),
        cid: z.string().max(HTTP.maxIdentifierCharacters).optional().describe('Only this record.')
      }),
      reply: {
        type: JSON_TYPE,
        schema: z.object({ records: z.array(schemas.record), forks: z.array(schemas.record) })
      },
      async handle ({ query, query: { signer, id, version, cid, bundle, strict, timeoutMs }, request, reply, signal }) {
        const key = keyIn(query)
        const wanted = withoutBlanks({ signer, id, version, cid: cid == null ? undefined : parseCid(cid) })
        const asked = { ...wanted, strict, timeoutMs, signal }
        const { records, forks } = await store.history(key, { ...asked, onProgress: noteDoubtIn(reply), ...rules })
        if (records.length + forks.length === 0) notePlusSign({ request, reply })
        return {
          records: records.map(record => present(record, bundle)),
          forks: forks.map(record => present(record, bundle))
        }
      }
    })
  ]
}

/** Reads of all that the node holds. */
export function holdingsRoutes (store: Drs): Route[] {
  return [
    route({
      name: 'list',
      method: 'GET',
      path: '/v1/list',
      summary: 'A query over all that this node holds',
      query: querying.omit({ strict: true }),
      reply: records,
      handle ({ query, query: { signer, timeoutMs }, request, reply, signal }) {
        noteTraps(reply, query)
        const asked = { ...trusting(signer), timeoutMs, signal, onProgress: noteDoubtIn(reply) }
        return notingPlusSign({ request, reply }, presentAll(store.list(queryOf(query), asked), query.bundle))
      }
    }),
    route({
      name: 'export',
      method: 'GET',
      path: '/v1/export',
      summary: "Signed records for a backup: all that this node holds, or one key's from the network",
      query: schemas.keyAndTimeout.extend({ strict: common.strict }),
      reply: { type: LINES_TYPE, schema: schemas.bundle },
      handle ({ query, query: { strict, timeoutMs }, request, reply, signal }) {
        const key = schemas.optionalKeyIn(query)
        const bundles = store.export({ key, strict, timeoutMs, signal, onProgress: noteDoubtIn(reply) })
        return notingPlusSign({ request, reply }, bundles)
      }
    })
  ]
}
