import { describe, expect, it } from 'vitest'
import { HOUR, MINUTE, SECOND } from '../../support/clock.js'
import { textKey } from '../../support/forge.js'
import { BAD_KEYS, itemOf, packed, positionOf, refusal, sharedReplica } from './support.js'

const { clock, connect, expectRefusals } = sharedReplica()
const watch = (name: string) => ({ op: 'watch', key: textKey(name) })

describe('watch', () => {
  it('pushes a new winner and more life, for its own key alone', async () => {
    const { send, put, pushes } = await connect()
    expect(await send(watch('k'))).toEqual({ renewed: false })
    await put('unwatched')
    const bundle = await put('k', {}, { live: 10 * MINUTE })
    await send({ op: 'store', key: textKey('k'), bundle: packed(bundle) })
    const changed = (liveMs: number) => ({ op: 'changed', position: positionOf('k'), item: itemOf(bundle, liveMs) })
    await expect.poll(() => pushes).toEqual([changed(10 * MINUTE), changed(HOUR)])
  })

  it('lasts 90 s from its latest renewal', async () => {
    const { send, put, pushes } = await connect()
    await send(watch('leased'))
    for (let renewal = 0; renewal < 2; renewal++) {
      clock.shift(80 * SECOND)
      expect(await send(watch('leased'))).toEqual({ renewed: true })
    }
    clock.shift(90 * SECOND)
    await put('leased', { id: 'missed' })
    expect(await send(watch('leased'))).toEqual({ renewed: false })
    const seen = await put('leased', { id: 'seen' })
    await expect.poll(() => pushes).toMatchObject([{ item: itemOf(seen) }])
  })

  it('refuses a peer more keys than maxWatchesPerPeer, but not a renewal', async () => {
    const { send } = await connect()
    for (const name of ['a', 'b', 'c']) await send(watch(name))
    expect([await send(watch('d')), await send(watch('a'))]).toEqual([refusal('ERR_BUSY'), { renewed: true }])
  })

  it('refuses a malformed key', async () => expectRefusals(watch('fields'), BAD_KEYS))
})
