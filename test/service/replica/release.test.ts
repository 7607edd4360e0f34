import { describe, expect, it } from 'vitest'
import { textKey } from '../../support/forge.js'
import { BAD_KEYS, sharedReplica, slotOf } from './support.js'

const { connect, expectRefusals } = sharedReplica()
const release = (token: Uint8Array) => ({ op: 'release', key: textKey('k'), slot: slotOf(), token })

describe('release', () => {
  it('answers with nothing, and frees a slot only for its holder with its token', async () => {
    const [first, second] = [await connect(), await connect()]
    const [held, rival] = [await first.claim('k'), await second.claim('k')]
    await first.send(held.request)
    expect([await second.send(release(held.token)), await first.send(release(rival.token))]).toEqual([{}, {}])
    expect(await second.send(rival.request)).toEqual({ granted: false })
    expect(await first.send(release(held.token))).toEqual({})
    expect(await second.send(rival.request)).toEqual({ granted: true })
  })

  it('refuses malformed fields', async () => expectRefusals(release(new Uint8Array(32)), [
    ...BAD_KEYS,
    [{ slot: undefined }, 'ERR_PROTOCOL'],
    [{ slot: new Uint8Array(33) }, 'ERR_PROTOCOL'],
    [{ token: undefined }, 'ERR_PROTOCOL'],
    [{ token: 'text' }, 'ERR_PROTOCOL']
  ]))
})
