import { concatBytes } from '@noble/hashes/utils.js'
import { describe, expect, it } from 'vitest'
import { fingerprintOf, inSlotOrder, itemOf, positionOf, sharedReplica, slotOf, zoneOf } from './support.js'

const { connect, expectRefusals } = sharedReplica()
const pull = (zone: number[], fields = {}) => ({ op: 'pull', zone, have: new Uint8Array(), ...fields })

describe('pull', () => {
  it("gives the zone's slots that the caller lacks, by position and then slot", async () => {
    const { send, put } = await connect()
    // The positions of these keys start with a zero bit, and that of 'paged' with a one.
    const names = ['red', 'white'].sort((a, b) => Buffer.compare(positionOf(a), positionOf(b)))
    const zone = [2 ** 31, 0]
    const ids = inSlotOrder(['a', 'b'])
    const bundles = []
    for (const name of names.toReversed()) for (const id of ids.toReversed()) bundles.unshift(await put(name, { id }))
    const items = bundles.map(bundle => itemOf(bundle))
    expect(await send(pull(zone))).toEqual({ items })
    expect(await send(pull(zoneOf(names[1])))).toEqual({ items: items.slice(2) })
    const have = concatBytes(fingerprintOf(bundles[2]), fingerprintOf(bundles[0]))
    expect(await send(pull(zone, { have }))).toEqual({ items: [items[1], items[3]] })
    expect(await send(pull(zone, { after: [positionOf(names[0]), slotOf(ids[0])] }))).toEqual({ items: items.slice(1) })
  })

  it('names the last position and slot of a page when more follow', async () => {
    const { send, put } = await connect()
    const ids = inSlotOrder(Array.from({ length: 18 }, (_, index) => `${index}`))
    for (const id of ids) await put('paged', { id, value: new Uint8Array(60_000) })
    const { items, last } = await send(pull(zoneOf('paged')))
    expect(last).toEqual([positionOf('paged'), slotOf(ids[items.length - 1])])
    const rest = await send(pull(zoneOf('paged'), { after: last }))
    expect([rest.items.length, rest.last]).toEqual([18 - items.length, undefined])
  })

  it('refuses malformed fields, and more than 16,384 fingerprints', async () => {
    await expectRefusals(pull(zoneOf('empty'), { have: new Uint8Array(8 * 16_384) }), [
      [{ zone: undefined }, 'ERR_PROTOCOL'],
      [{ zone: [0, 1] }, 'ERR_PROTOCOL'],
      [{ have: undefined }, 'ERR_PROTOCOL'],
      [{ have: new Uint8Array(7) }, 'ERR_PROTOCOL'],
      [{ have: new Uint8Array(8 * 16_385) }, 'ERR_PROTOCOL'],
      [{ after: slotOf() }, 'ERR_PROTOCOL'],
      [{ after: [slotOf()] }, 'ERR_PROTOCOL']
    ])
  })
})
