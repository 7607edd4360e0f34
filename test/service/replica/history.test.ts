import { describe, expect, it } from 'vitest'
import { textKey } from '../../support/forge.js'
import { BAD_KEYS, hashOf, packed, sharedReplica, slotOf } from './support.js'

const { connect, expectRefusals } = sharedReplica()
const history = (name: string, fields = {}) => ({ op: 'history', key: textKey(name), slot: slotOf(), ...fields })

describe('history', () => {
  it("lists a chain's earlier records, and sends those that are wanted", async () => {
    const { send, put } = await connect()
    const chain = []
    for (const version of [1, 2, 3]) chain.push(await put('k', { scheme: 'chain', version, previous: chain.at(-1) }))
    const listed = await send(history('k'))
    expect(listed).toEqual({ hashes: expect.arrayContaining(chain.slice(0, 2).map(hashOf)), bundles: [] })
    expect(listed.hashes).toHaveLength(2)
    const want = [hashOf(chain[0]), new Uint8Array(32)]
    expect(await send(history('k', { want }))).toEqual({ hashes: listed.hashes, bundles: [packed(chain[0])] })
    expect((await send({ op: 'fetch', key: textKey('k') })).items[0][3]).toBe(2)
  })

  it('has nothing for an empty slot, or for another scheme', async () => {
    const { send, put } = await connect()
    for (const version of [1, 2]) await put('range', { version })
    for (const name of ['empty', 'range']) expect(await send(history(name))).toEqual({ hashes: [], bundles: [] })
  })

  it('refuses malformed fields', async () => expectRefusals(history('fields'), [
    ...BAD_KEYS,
    [{ slot: undefined }, 'ERR_PROTOCOL'],
    [{ slot: new Uint8Array(31) }, 'ERR_PROTOCOL'],
    [{ want: new Uint8Array(32) }, 'ERR_PROTOCOL'],
    [{ want: [new Uint8Array(31)] }, 'ERR_PROTOCOL']
  ]))
})
