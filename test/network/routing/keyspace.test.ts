import fc from 'fast-check'
import { expect, it } from 'vitest'
import { inZone } from '../../../src/common/zone.js'
import { dutiesOf, nearest, sumOf, sumOfNearest } from '../../../src/network/routing/keyspace.js'
import { pointOf } from '../../../src/network/peers/peer-book.js'

const pointAt = (head: number, tail = 0) => pointOf({ position: head.toString(16).padStart(8, '0') + tail.toString(16).padStart(56, '0') })
const head = fc.noBias(fc.integer({ min: 0, max: 2 ** 32 - 1 }))
const distance = (a, b) => BigInt(`0x${a.position}`) ^ BigInt(`0x${b.position}`)
const byDistance = (key, points) => [...points].sort((a, b) => distance(key, a) < distance(key, b) ? -1 : 1)

it('finds the nearest points by the whole distance', () => {
  const point = fc.tuple(fc.constantFrom(0, 1, 2 ** 31, 2 ** 32 - 1), fc.nat()).map(([first, tail]) => pointAt(first, tail))
  fc.assert(fc.property(point, fc.uniqueArray(point, { selector: ({ position }) => position }), fc.integer({ min: 1, max: 8 }), (key, points, count) => {
    expect(nearest(key, points, count)).toEqual(byDistance(key, points).slice(0, count))
  }), { seed: 8 })
})

it('sums the nearest heads as if it had found the points', () => {
  const clustered = fc.oneof(head, fc.constantFrom(0, 1, 2, 2 ** 31, 2 ** 32 - 1))
  fc.assert(fc.property(clustered, fc.array(clustered, { maxLength: 60, size: 'max' }), fc.integer({ min: 1, max: 20 }), (key, heads, count) => {
    const points = heads.map((first, index) => pointAt(first, index))
    expect(sumOfNearest(key, Uint32Array.from(heads).sort(), count)).toBe(sumOf(byDistance(pointAt(key), points).slice(0, count)))
  }), { seed: 13, numRuns: 300 })
})

it("puts a key in one of a node's zones exactly when the node is a replica, and names its fellow replicas", () => {
  fc.assert(fc.property(fc.uniqueArray(head, { minLength: 1, maxLength: 80, size: 'max' }), fc.integer({ min: 1, max: 20 }), fc.array(head, { minLength: 30, maxLength: 30 }), (heads, replicas, keys) => {
    const servers = heads.map(first => pointAt(first))
    const duties = dutiesOf(servers[0], servers, replicas)
    for (const key of keys) {
      const set = byDistance(pointAt(key), servers).slice(0, replicas)
      expect(duties.filter(zone => inZone(zone, key)).map(({ holders }) => new Set(holders))).toEqual(set.includes(servers[0]) ? [new Set(set)] : [])
    }
  }), { seed: 9, numRuns: 50 })
})

it('bounds the zones that peers with ground IDs can make, and still covers its keys', () => {
  const servers = [0, ...Array.from({ length: 32 }, (_, bit) => 2 ** bit)].map(first => pointAt(first))
  const duties = dutiesOf(servers[0], servers, 8)
  expect(duties.length).toBeLessThanOrEqual(1_024)
  for (const key of [0, 1, 0x80000000, 0xf0000000]) expect(duties.some(zone => inZone(zone, key))).toBe(true)
})
