// Measures what a node is busy with, from outside: its timers, its disk, and whatever waits in its memory.
import PQueue from 'p-queue'
import { undeliveredOn } from './holdings.js'
import { SimulatedStream } from './world/stream.js'
import { SECOND } from './world/time.js'
import { SimulatedTransport } from './world/transport.js'
import type { Life, SimulatedNode } from './node.js'
import type { VirtualTime } from './world/time.js'

export interface Load {
  timers: number
  'queued entries': number
  'undelivered writes': number
  'writes of records': number
}

const LOOKS = 4
// Out of step with the node's own routines.
const LOOK_INTERVAL_MS = 2.7 * SECOND

/** From the quietest of a few looks, since even an idle node is now and then in the middle of a ping. */
export async function loadsOf (nodes: SimulatedNode[], time: VirtualTime): Promise<Load[]> {
  const writesBefore = nodes.map(({ disk }) => disk.recordWrites)
  const least = nodes.map(() => ({ timers: Infinity, queued: Infinity }))
  for (let look = 0; look < LOOKS; look++) {
    await time.sleep(LOOK_INTERVAL_MS)
    nodes.forEach(({ life }, index) => {
      const { process, service } = life as Life
      if (process.timers < least[index].timers) least[index] = { timers: process.timers, queued: queuedIn(service) }
    })
  }
  return nodes.map(({ disk }, index) => ({
    timers: least[index].timers,
    'queued entries': least[index].queued,
    'undelivered writes': undeliveredOn(disk),
    'writes of records': disk.recordWrites - writesBefore[index]
  }))
}

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null

/** A callback, a promise, or a note that holds a promise or the means to settle one. */
function isWaiting (entry: unknown): boolean {
  if (typeof entry === 'function' || entry instanceof Promise) return true
  if (!isObject(entry) || Object.getPrototypeOf(entry) !== Object.prototype) return false
  return 'resolve' in entry || Object.values(entry).some(value => value instanceof Promise)
}

/** Counts what waits in any list, map, set or queue that can be reached from `root`. It goes by no field's name. */
function queuedIn (root: object): number {
  const seen = new Set<object>([root])
  let count = 0
  for (const object of seen) {
    if (object instanceof PQueue) count += object.size + object.pending
    const isCollection = Array.isArray(object) || object instanceof Set || object instanceof Map
    for (const value of isCollection ? object.values() : Object.values(object)) {
      if (isCollection && isWaiting(value)) count++
      const isOurs = value instanceof SimulatedTransport || value instanceof SimulatedStream
      if (isObject(value) && !isOurs && !ArrayBuffer.isView(value)) seen.add(value)
    }
  }
  return count
}
