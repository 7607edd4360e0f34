// Distances in the Kademlia keyspace, and who is near what.
import { SERVICE } from '../../common/defaults.js'
import { ALL_BITS, WHOLE_KEYSPACE, narrow } from '../../common/zone.js'
import type { Zone } from '../../common/zone.js'

export interface Point {
  /** 64 hex digits. */
  position: string
  /** Its first 32 bits, which settle nearly every comparison. */
  head: number
}

export function sharedBits (a: Point, b: Point): number {
  return Math.clz32(a.head ^ b.head)
}

/** The point that differs from `point` in one bit of its head, counted from the first. */
export function across ({ position, head }: Point, bit: number): Point {
  const flipped = (head ^ (2 ** (31 - bit))) >>> 0
  return { position: flipped.toString(16).padStart(8, '0') + position.slice(8), head: flipped }
}

function pointAt (head: number): Point {
  return { position: head.toString(16).padStart(8, '0').padEnd(64, '0'), head }
}

export function firstPointOf ({ value }: Zone): Point {
  return pointAt(value)
}

export function lastPointOf ({ mask, value }: Zone): Point {
  return pointAt(value + (ALL_BITS - mask))
}

function exactDistance (a: Point, b: Point): bigint {
  return BigInt(`0x${a.position}`) ^ BigInt(`0x${b.position}`)
}

function isExactlyNearer (target: Point, a: Point, b: Point): boolean {
  return exactDistance(target, a) < exactDistance(target, b)
}

/** The `count` points nearest to `target`, nearest first. */
export function nearest<T extends Point> (target: Point, points: Iterable<T>, count: number): T[] {
  const found: T[] = []
  const distances: number[] = []
  // With the top bit flipped, signed integers sort as the distances do, and the engine holds them without allocating.
  const origin = target.head ^ (1 << 31)
  for (const point of points) {
    const distance = point.head ^ origin
    let index = found.length
    for (; index > 0; index--) {
      const other = distances[index - 1]
      const isNearer = distance === other ? isExactlyNearer(target, point, found[index - 1]) : distance < other
      if (!isNearer) break
      if (index === count) continue
      found[index] = found[index - 1]
      distances[index] = other
    }
    if (index === count) continue
    found[index] = point
    distances[index] = distance
  }
  return found
}

/** How many of `heads` lie nearer to `target` than `point` does. */
export function countNearer (target: Point, point: Point, heads: Iterable<number>): number {
  const distance = (point.head ^ target.head) >>> 0
  let nearer = 0
  for (const head of heads) nearer += Number((head ^ target.head) >>> 0 < distance)
  return nearer
}

/** A 32-bit sum by which two nodes can tell whether they mean the same peers. */
export function sumOf (points: Point[]): number {
  return points.reduce((sum, { head }) => (sum + head) >>> 0, 0)
}

/** The sum of the `count` heads nearest to `target`. A server needs it for every request, so it does not sort. */
export function sumOfNearest (target: number, sortedHeads: Uint32Array, count: number): number {
  let [from, to, left, sum] = [0, sortedHeads.length, count, 0]
  const take = (start: number, end: number): void => {
    for (let index = start; index < end && left > 0; index++, left--) sum += sortedHeads[index]
  }
  // The heads from `from` to `to` agree above `bit`. Those that share it with the target are nearer than the rest.
  for (let bit = 1 << 31; bit !== 0 && left > 0 && to - from > left; bit >>>= 1) {
    let split = from
    while (split < to && (sortedHeads[split] & bit) === 0) split++
    const isUpperNearer = (target & bit) !== 0
    const areAllTaken = (isUpperNearer ? to - split : split - from) <= left
    if (areAllTaken) take(isUpperNearer ? split : from, isUpperNearer ? to : split)
    if (isUpperNearer === areAllTaken) to = split
    else from = split
  }
  take(from, to)
  return sum >>> 0
}

export interface Duty<T> extends Zone {
  /** The replica set of every key in the zone. */
  holders: T[]
}

/** Cuts `within` into zones with one replica set each. With `self`, it gives only those that it is a replica of. */
export function dutiesOf<T extends Point> (
  self: T | undefined,
  servers: T[],
  replicas: number,
  within = WHOLE_KEYSPACE
): Array<Duty<T>> {
  const duties: Array<Duty<T>> = []
  const visit = (zone: Zone, chosen: T[], candidates: T[]): void => {
    const hasRoom = chosen.length < replicas
    if (self != null && !chosen.includes(self) && !(hasRoom && candidates.includes(self))) return
    const differing = candidates.reduce((bits, { head }) => bits | (head ^ candidates[0].head), 0)
    // Peer IDs can be ground so that zones multiply. Past the bound, all who might be replicas count as such.
    const isPastBound = duties.length >= SERVICE.maxZones - 32
    const allFit = chosen.length + candidates.length <= replicas
    if (!hasRoom || allFit || differing === 0 || isPastBound) {
      duties.push({ mask: zone.mask, value: zone.value, holders: hasRoom ? [...chosen, ...candidates] : chosen })
      return
    }
    const bit = 2 ** (31 - Math.clz32(differing))
    for (const isSet of (zone.mask & bit) === 0 ? [false, true] : [(zone.value & bit) !== 0]) {
      const near = candidates.filter(({ head }) => ((head & bit) !== 0) === isSet)
      const half = narrow(zone, bit, isSet)
      if (chosen.length + near.length > replicas) visit(half, chosen, near)
      else visit(half, [...chosen, ...near], candidates.filter(candidate => !near.includes(candidate)))
    }
  }
  visit(within, [], servers)
  return duties
}
