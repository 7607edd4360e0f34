import { describe, expect, it } from 'vitest'
import { DAY, HOUR, MINUTE } from '../../support/clock.js'
import { textKey } from '../../support/forge.js'
import { BAD_KEYS, about, itemOf, packed, refusal, sharedReplica } from './support.js'

const { sign, connect, expectRefusals } = sharedReplica()
const store = (name: string, bundle, fields = {}) => {
  return { op: 'store', key: textKey(name), bundle: packed(bundle), ...fields }
}

describe('store', () => {
  it('answers stored, held, or stale with the winner', async () => {
    const { send } = await connect()
    const [older, newer] = [await sign('k'), await sign('k', { version: 2 })]
    expect(await send(store('k', newer))).toEqual({ status: 'stored' })
    expect(await send(store('k', newer))).toEqual({ status: 'held' })
    expect(await send(store('k', older))).toEqual({ status: 'stale', other: packed(newer), live: about(HOUR) })
  })

  it('shows the record that it replaced only if that one would outlast the new', async () => {
    const { send, put } = await connect()
    await put('replaced')
    const long = await sign('replaced', { version: 2, expiresInMs: DAY })
    const short = await sign('replaced', { version: 3 })
    expect(await send(store('replaced', long))).toEqual({ status: 'stored' })
    expect(await send(store('replaced', short))).toEqual({ status: 'stored', other: packed(long) })
  })

  it("caps a copy's life, and lengthens it later unless told once", async () => {
    const { send, put } = await connect()
    const bundle = await put('copy', {}, { live: 10 * MINUTE })
    const steps = [[{ live: MINUTE }, 10 * MINUTE], [{ once: true }, 10 * MINUTE], [{}, HOUR]] as const
    for (const [fields, liveMs] of steps) {
      expect(await send(store('copy', bundle, fields))).toEqual({ status: 'held' })
      expect(await send({ op: 'fetch', key: textKey('copy') })).toEqual({ items: [itemOf(bundle, liveMs)] })
    }
  })

  it('takes a record that has ended only as a marker', async () => {
    const { send } = await connect()
    const ended = await sign('marker', { expiresInMs: -1 })
    expect(await send(store('marker', ended))).toEqual(refusal('ERR_EXPIRED'))
    expect(await send(store('marker', ended, { live: 0, guard: HOUR }))).toEqual({ status: 'stored' })
    expect(await send({ op: 'fetch', key: textKey('marker') })).toEqual({ items: [[packed(ended), 0, about(HOUR), 0]] })
  })

  it('refuses malformed fields', async () => expectRefusals(store('fields', await sign('fields')), [
    ...BAD_KEYS,
    [{ key: textKey('another') }, 'ERR_WRONG_KEY'],
    [{ bundle: undefined }, 'ERR_PROTOCOL'],
    [{ bundle: Uint8Array.of(1) }, 'ERR_INVALID_RECORD'],
    [{ live: -1 }, 'ERR_PROTOCOL'],
    [{ guard: 1.5 }, 'ERR_PROTOCOL'],
    [{ token: new Uint8Array(31) }, 'ERR_PROTOCOL'],
    [{ token: new Uint8Array(32) }, 'ERR_NOT_RESERVED']
  ]))
})
