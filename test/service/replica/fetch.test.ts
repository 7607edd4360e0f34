import { sha256 } from '@noble/hashes/sha2.js'
import { bytesToHex, utf8ToBytes } from '@noble/hashes/utils.js'
import { describe, expect, it } from 'vitest'
import { HOUR } from '../../support/clock.js'
import { textKey } from '../../support/forge.js'
import { BAD_KEYS, inSlotOrder, itemOf, packed, sharedReplica, slotOf } from './support.js'

const { connect, expectRefusals } = sharedReplica()
const fetch = (name: string, fields = {}) => ({ op: 'fetch', key: textKey(name), ...fields })

describe('fetch', () => {
  it('gives the slots in order: all, those after one, or those named', async () => {
    const { send, put } = await connect()
    expect(await send(fetch('k'))).toEqual({ items: [] })
    const ids = inSlotOrder(['a', 'b', 'c'])
    const items: unknown[] = []
    for (const id of ids.toReversed()) items.unshift(itemOf(await put('k', { id })))
    expect(await send(fetch('k'))).toEqual({ items })
    expect(await send(fetch('k', { after: slotOf(ids[0]) }))).toEqual({ items: items.slice(1) })
    const slots = [ids[2], 'absent', ids[0]].map(id => slotOf(id))
    expect(await send(fetch('k', { slots }))).toEqual({ items: [items[0], items[2]] })
  })

  it('gives only the live records that match a prefix or a filter', async () => {
    const { send, put } = await connect()
    const eu = await put('filtered', { id: '/eu/1', value: { load: 1 } })
    const us = await put('filtered', { id: '/us/1', value: { load: 2 } })
    await put('filtered', { id: '/eu/deleted', value: undefined, tombstone: true })
    await put('filtered', { id: '/eu/lapsed', value: { load: 3 } }, { live: 0, guard: HOUR })
    expect((await send(fetch('filtered'))).items).toHaveLength(4)
    expect(await send(fetch('filtered', { prefix: '/eu' }))).toEqual({ items: [itemOf(eu)] })
    expect(await send(fetch('filtered', { where: [['value.load', '>', 1]] }))).toEqual({ items: [itemOf(us)] })
  })

  it('gives the digest of a page that is larger than most', async () => {
    const { send, put } = await connect()
    const [first, second] = inSlotOrder(['a', 'b'])
    const live = packed(await put('digest', { id: first }))
    const marker = packed(await put('digest', { id: second }, { live: 0, guard: HOUR }))
    const size = live.length + marker.length + 2 * 32
    const checksum = (bytes: Uint8Array) => bytesToHex(sha256(bytes)).slice(0, 32)
    const digest = sha256(utf8ToBytes(`${checksum(live)}+${checksum(marker)}-.`))
    expect(await send(fetch('digest', { most: size - 1 }))).toEqual({ digest })
    expect(Object.keys(await send(fetch('digest', { most: size })))).toEqual(['items'])
  })

  it('names the last slot of a page when more follow', async () => {
    const { send, put } = await connect()
    const ids = inSlotOrder(Array.from({ length: 18 }, (_, index) => `${index}`))
    for (const id of ids) await put('paged', { id, value: new Uint8Array(60_000) })
    const { items, last } = await send(fetch('paged'))
    expect(last).toEqual(slotOf(ids[items.length - 1]))
    expect(await send(fetch('paged', { most: 0 }))).toEqual({ digest: expect.any(Uint8Array), last })
    const rest = await send(fetch('paged', { after: last }))
    expect([rest.items.length, rest.last]).toEqual([18 - items.length, undefined])
  })

  it('refuses malformed fields', async () => expectRefusals(fetch('fields'), [
    ...BAD_KEYS,
    [{ after: new Uint8Array(31) }, 'ERR_PROTOCOL'],
    [{ slots: [new Uint8Array(31)] }, 'ERR_PROTOCOL'],
    [{ slots: Array(1_001).fill(slotOf()) }, 'ERR_PROTOCOL'],
    [{ prefix: 1 }, 'ERR_PROTOCOL'],
    [{ where: 'id=a' }, 'ERR_PROTOCOL'],
    [{ where: [['id', '~', 'a']] }, 'ERR_INVALID_ARGUMENT'],
    [{ most: -1 }, 'ERR_PROTOCOL']
  ]))
})
