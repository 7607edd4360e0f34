import { concatBytes } from '@noble/hashes/utils.js'
import { describe, expect, it } from 'vitest'
import { HOUR } from '../../support/clock.js'
import { fingerprintOf, hashOf, sharedReplica, zoneOf } from './support.js'

const { connect, expectRefusals } = sharedReplica()
const xor = (...parts: Uint8Array[]) => parts.reduce((sum, part) => sum.map((byte, at) => byte ^ part[at]))

describe('compare', () => {
  it("gives the XOR of each zone's fingerprints, with markers and earlier chain records", async () => {
    const { send, put } = await connect()
    const slots = [await put('slots', { id: 'a' }), await put('slots', { id: 'b' })]
    const marker = await put('marker', {}, { live: 0, guard: HOUR })
    const root = await put('chain', { scheme: 'chain' })
    const head = await put('chain', { scheme: 'chain', version: 2, previous: root })
    const sums = [
      xor(...slots.map(fingerprintOf)),
      hashOf(marker).slice(8, 16),
      xor(fingerprintOf(head), fingerprintOf(root)),
      new Uint8Array(8)
    ]
    const zones = [...['slots', 'marker', 'chain', 'empty'].map(zoneOf), [0, 0]]
    expect(await send({ op: 'compare', zones })).toEqual({ sums: concatBytes(...sums, xor(...sums)), terms: expect.any(Number) })
    expect(await send({ op: 'compare', zones: [] })).toEqual({ sums: new Uint8Array(), terms: 0 })
  })

  it('refuses malformed zones, and more than 1,024', async () => {
    await expectRefusals({ op: 'compare', zones: Array(1_024).fill(zoneOf('empty')) }, [
      [{ zones: undefined }, 'ERR_PROTOCOL'],
      [{ zones: [[0]] }, 'ERR_PROTOCOL'],
      [{ zones: [[0, 1]] }, 'ERR_PROTOCOL'],
      [{ zones: [[2 ** 32, 0]] }, 'ERR_PROTOCOL'],
      [{ zones: Array(1_025).fill(zoneOf('empty')) }, 'ERR_PROTOCOL']
    ])
  })
})
