import { z } from 'zod'
import { DrsError } from '../../common/errors.js'
import { formatKey, parseKey } from '../../record/key.js'
import { notePlusSign } from '../plus-sign.js'
import { noteDoubtIn, route } from '../route.js'
import * as schemas from '../schemas.js'
import { JSON_TYPE } from '../wire.js'
import type { Drs, Status } from '../../service/interface.js'
import type { NodeMetrics } from '../metrics.js'
import type { Route } from '../route.js'

const { count, keyFields, keyIn, peerId } = schemas

const json = (shape: z.ZodRawShape): Route['reply'] => ({ type: JSON_TYPE, schema: z.object(shape) })
const position = z.string().describe('A place in the keyspace: 64 hex digits.')
const addresses = z.array(z.string())
const memberState = z.enum(['member', 'expired', 'expelled', 'stranger'])
  .describe('A stranger has shown no certificate of this network.')
const membership = z.object({
  authorities: z.array(peerId),
  membersOnly: z.boolean(),
  state: memberState,
  certificate: z.object({ authority: peerId, expires: schemas.date, bundle: schemas.bundle }).optional()
    .describe('Of its certificates, the one that lasts longest.'),
  expelled: z.array(peerId),
  uncertified: count.describe('While an open network adopts the authority: its servers that have no certificate yet.')
})
const peer = z.object({
  peerId,
  addresses,
  position,
  state: z.enum(['up', 'down', 'banned']),
  clockSkewMs: z.number().optional().describe("How far its clock is ahead of this node's."),
  membership: z.object({ state: memberState, expires: schemas.date.optional() }).optional()
    .describe('If this node has an authority.')
})
const explained = z.object({ code: z.string(), message: z.string() })
const entrance = z.object({
  address: z.string(),
  state: z.enum(['up', 'dialling', 'failed']),
  failure: explained.optional()
})
const replica = z.object({
  peerId,
  position,
  holds: z.array(schemas.link).optional().describe('Left out if it did not answer.')
})

function isReady ({ membership, state, warnings, writable }: Status): boolean {
  const hasTwin = warnings.some(({ code }) => code === 'identity')
  if (hasTwin || !writable || membership?.state === 'expired' || membership?.state === 'expelled') return false
  // A node that was given no peers is a whole network, and the first node of any network starts that way.
  return state === 'connected' || state === 'alone'
}

/** For supervisors and load balancers. They say yes or no, and nothing more. */
export function probeRoutes (store: Drs): Route[] {
  const probe = { method: 'GET', isOpen: true, reply: json({ ok: z.literal(true) }) } as const
  return [
    route({
      ...probe,
      name: 'health',
      path: '/v1/health',
      summary: 'Whether the process answers',
      handle: () => ({ ok: true })
    }),
    route({
      ...probe,
      name: 'ready',
      path: '/v1/ready',
      summary: 'Whether the node can serve: 503 while joining, cut off, unable to write, a twin, expired or expelled',
      handle () {
        if (!isReady(store.status())) throw new DrsError('ERR_NOT_READY', 'The node is not ready; drs status says why')
        return { ok: true }
      }
    })
  ]
}

export function nodeRoutes (store: Drs): Route[] {
  return [
    route({
      name: 'status',
      method: 'GET',
      path: '/v1/status',
      summary: "The node's state and totals",
      reply: json({
        peerId,
        addresses,
        network: z.string(),
        replicas: count,
        mode: z.enum(['server', 'client']),
        state: z.enum(['joining', 'connected', 'alone', 'cut-off']),
        peers: count,
        records: count,
        bytes: count,
        writable: z.boolean(),
        undelivered: count,
        repairBacklog: count,
        zones: z.object({ owned: count, short: count, inDoubt: count })
          .describe('Those that it should own, those with an owner away or not current, and those without a majority.'),
        owed: count.describe('Records that it has yet to hand on to their owners.'),
        full: z.literal(true).optional().describe('While its store has no room for new records.'),
        leaving: z.literal(true).optional().describe('From the start of a leave. After it, mode is client.'),
        clockSkewMs: z.number().optional().describe("How far its clock is ahead of its peers'."),
        membership: membership.optional().describe('If it has an authority.'),
        warnings: z.array(explained).describe('What is wrong with its host or settings.'),
        bootstrap: z.array(entrance).describe('Each address that it was given, with its last failure.'),
        counters: z.record(z.string(), count).describe('Totals since the start.'),
        position
      }),
      handle () {
        const status = store.status()
        return { ...status, position: parseKey(status.peerId).position }
      }
    }),
    route({
      name: 'peers',
      method: 'GET',
      path: '/v1/peers',
      summary: 'The servers that this node has spoken to, nearest first',
      reply: json({ peers: z.array(peer) }),
      handle: () => ({ peers: store.peers() })
    }),
    route({
      name: 'forget',
      method: 'DELETE',
      path: '/v1/peers',
      summary: 'Stops waiting for peers that will not return',
      query: z.strictObject({ peer: schemas.repeated(peerId).describe('By default, all that are away.') }),
      reply: json({ forgotten: z.array(peerId) }),
      handle: async ({ query, signal }) => ({ forgotten: await store.forget(query.peer, { signal }) })
    }),
    route({
      name: 'canStop',
      method: 'GET',
      path: '/v1/safe',
      summary: "Whether each of this node's zones would keep its majority if the node stopped",
      reply: json({ safe: z.boolean() }),
      handle: async ({ signal }) => ({ safe: await store.canStop({ signal }) })
    }),
    route({
      name: 'leave',
      method: 'POST',
      path: '/v1/leave',
      summary: 'Hands every record over and says goodbye. If the caller goes away first, the node serves on',
      reply: json({ ok: z.literal(true) }),
      async handle ({ signal }) {
        await store.leave({ signal })
        return { ok: true }
      }
    }),
    route({
      name: 'locate',
      method: 'GET',
      path: '/v1/locate',
      summary: "A key's replicas, nearest first, and what each holds",
      query: schemas.keyAndTimeout,
      reply: json({ position, replicas: z.array(replica) }),
      handle: async ({ query, signal }) => store.locate(keyIn(query), { timeoutMs: query.timeoutMs, signal })
    }),
    route({
      name: 'pins',
      method: 'GET',
      path: '/v1/pins',
      summary: 'The keys that are pinned',
      reply: json({
        keys: z.array(z.string()),
        names: z.array(z.string().nullable()).describe('For each key, the text that it is the hash of, if known.')
      }),
      async handle () {
        const keys = store.pins()
        const names = await Promise.all(keys.map(async key => await store.nameOf(key) ?? null))
        return { keys: keys.map(formatKey), names }
      }
    }),
    route({
      name: 'pin',
      method: 'PUT',
      path: '/v1/pins',
      summary: "Keeps, follows and republishes all of a key's records",
      query: schemas.keyAndTimeout,
      reply: json({ records: count.describe('How many are visible now.') }),
      async handle ({ query, request, reply, signal }) {
        const options = { timeoutMs: query.timeoutMs, signal, onProgress: noteDoubtIn(reply) }
        const records = await store.pin(keyIn(query), options)
        if (records === 0) notePlusSign({ request, reply })
        return { records }
      }
    }),
    route({
      name: 'unpin',
      method: 'DELETE',
      path: '/v1/pins',
      summary: 'Ends a pin',
      query: z.strictObject(keyFields),
      reply: json({ wasPinned: z.boolean() }),
      handle: async ({ query, signal }) => ({ wasPinned: await store.unpin(keyIn(query), { signal }) })
    })
  ]
}

export function metricsRoute (metrics?: NodeMetrics): Route {
  return route({
    name: 'metrics',
    method: 'GET',
    path: '/metrics',
    summary: 'Metrics for Prometheus',
    reply: { type: 'text/plain; version=0.0.4; charset=utf-8' },
    async handle () {
      if (metrics == null) throw new DrsError('ERR_UNSUPPORTED', 'This node keeps no metrics; drs daemon does')
      return metrics.render()
    }
  })
}
