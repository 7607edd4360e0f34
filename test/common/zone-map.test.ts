import { describe, expect, it } from 'vitest'
import { Random } from '../../scripts/support/random.js'
import { ZoneMap, joinZones } from '../../src/common/zone-map.js'
import { inZone, nextInZone } from '../../src/common/zone.js'
import { DigestGrid } from '../../src/store/digest-grid.js'

// Zones on the first 6 bits, so that 64 heads stand for the whole keyspace.
const HEADS = Array.from({ length: 64 }, (_, index) => index * 2 ** 26)
const random = new Random('zones')

function anyZone () {
  const mask = random.pick(HEADS)
  return { mask, value: (random.pick(HEADS) & mask) >>> 0 }
}

describe('a zone map', () => {
  it('gives each position the last value set for it, in the same zones whatever the order', () => {
    for (let run = 0; run < 100; run++) {
      let map = ZoneMap.of(0)
      const model = HEADS.map(() => 0)
      for (let step = 0; step < 12; step++) {
        const [zone, value] = [anyZone(), random.below(3)]
        map = map.with(zone, value)
        HEADS.forEach((head, index) => { if (inZone(zone, head)) model[index] = value })
      }
      expect(HEADS.map(head => map.at(head))).toEqual(model)

      const within = anyZone()
      const valuesAt = head => map.entries(within).filter(([zone]) => inZone(zone, head)).map(([, value]) => value)
      expect(HEADS.map(valuesAt)).toEqual(HEADS.map((head, index) => inZone(within, head) ? [model[index]] : []))
      const rebuilt = HEADS.reduce((built, value, index) => built.with({ mask: HEADS[63], value }, model[index]), ZoneMap.of(9))
      expect(rebuilt.entries()).toEqual(map.entries())
    }
  })
})

it('joins zones so that each of their positions is in exactly one, however they were cut', () => {
  for (let run = 0; run < 100; run++) {
    const zones = Array.from({ length: 6 }, anyZone)
    const joined = joinZones(zones)
    const covered = HEADS.filter(head => zones.some(zone => inZone(zone, head)))
    expect(HEADS.flatMap(head => joined.filter(zone => inZone(zone, head)).map(() => head))).toEqual(covered)
    expect(joinZones(covered.map(value => ({ mask: HEADS[63], value })))).toEqual(joined)
  }
})

it('finds the next stretch of a zone', () => {
  for (let run = 0; run < 500; run++) {
    const [zone, head] = [anyZone(), random.pick(HEADS) + 2 ** 26 - 1]
    expect(nextInZone(zone, head)).toBe(HEADS.find(next => next > head && inZone(zone, next)))
  }
})

it('adds up the digest of any coarse zone from the grid', () => {
  const grid = new DigestGrid()
  const entries = Array.from({ length: 300 }, () => ({ head: random.below(2 ** 32), print: Buffer.from(random.bytes(8)).readBigUInt64BE() }))
  for (const { head, print } of entries) grid.count(head, print, 1)
  for (const { head, print } of entries.splice(0, 100)) grid.count(head, print, -1)
  for (let run = 0; run < 50; run++) {
    const zone = anyZone()
    const inside = entries.filter(({ head }) => inZone(zone, head))
    expect(grid.digestOf(zone)).toEqual({ count: inside.length, sum: inside.reduce((sum, { print }) => sum ^ print, 0n) })
  }
})
