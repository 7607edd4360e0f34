// Requests wait only behind others of their kind, at both ends of a stream, so that a long one holds up no short one.
import { NETWORK } from '../../common/defaults.js'
import { REQUESTS } from './requests.js'
import type { Lane, Message } from './message.js'
import type { Op } from './requests.js'

/** The most pressing first. */
export const LANES: readonly Lane[] = ['ping', 'control', 'read', 'write', 'scan', 'upkeep']

/** How many requests may be unanswered at the sender, and under way at the server. A read's reply may fill a frame. */
export const WIDTHS: Record<Lane, { sent: number, served: number }> = {
  ping: { sent: NETWORK.maxUnansweredRequests, served: Infinity },
  control: { sent: 32, served: 32 },
  read: { sent: NETWORK.maxUnansweredRequests, served: 4 },
  write: { sent: NETWORK.maxUnansweredRequests, served: Infinity },
  scan: { sent: 4, served: 2 },
  upkeep: { sent: 4, served: 2 }
}

export function perLane<T> (make: () => T): Record<Lane, T> {
  return { ping: make(), control: make(), read: make(), write: make(), scan: make(), upkeep: make() }
}

/** The message may be a stranger's, and is not checked yet. */
export function laneOf ({ op, prefix, where }: Message): Lane {
  if (typeof op !== 'string' || !Object.hasOwn(REQUESTS, op)) return 'control'
  if (op !== 'fetch') return REQUESTS[op as Op].lane
  const filters = Array.isArray(where) ? where : []
  const asksForOneId = filters.some(parts => parts?.[0] === 'id' && parts[1] === '=' && typeof parts[2] === 'string')
  return asksForOneId || (prefix == null && filters.length === 0) ? 'read' : 'scan'
}
