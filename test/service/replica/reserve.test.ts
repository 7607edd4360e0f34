import { describe, expect, it } from 'vitest'
import { SECOND } from '../../support/clock.js'
import { textKey } from '../../support/forge.js'
import { BAD_KEYS, itemOf, packed, refusal, sharedReplica } from './support.js'

const { clock, sign, connect, expectRefusals } = sharedReplica()

describe('reserve', () => {
  it('locks a slot for one claim for 5 s, and shows everyone what it holds', async () => {
    const [first, second] = [await connect(), await connect()]
    const [held, rival] = [await first.claim('k'), await second.claim('k')]
    expect(await first.send(held.request)).toEqual({ granted: true })
    expect(await second.send(rival.request)).toEqual({ granted: false })
    const item = itemOf(await first.put('k'))
    expect(await first.send(held.request)).toEqual({ granted: true, item })
    expect(await second.send(rival.request)).toEqual({ granted: false, item })
    clock.shift(5 * SECOND)
    expect(await second.send(rival.request)).toEqual({ granted: true, item })
  })

  it('lets only its holder store with the token, which ends the lock, and answers a repeat as before', async () => {
    const [first, second] = [await connect(), await connect()]
    const { request, token } = await first.claim('committed')
    const commit = { op: 'store', key: request.key, bundle: packed(await sign('committed')), token }
    await first.send(request)
    expect(await second.send(commit)).toEqual(refusal('ERR_NOT_RESERVED'))
    expect(await first.send(commit)).toEqual({ status: 'stored' })
    expect(await first.send(commit)).toEqual({ status: 'stored' })
    expect(await first.send({ ...commit, bundle: packed(await sign('committed', { version: 2 })) })).toEqual(refusal('ERR_NOT_RESERVED'))
    // As after a restart: it has the record, and no memory of the lock.
    expect(await first.send({ ...commit, token: new Uint8Array(32) })).toEqual(refusal('ERR_BUSY'))
    expect(await second.send((await second.claim('committed')).request)).toMatchObject({ granted: true })
  })

  it('refuses a claim of another node or key, one that has ended, and one signed as a record', async () => {
    const [{ send, claim }, other] = [await connect(), await connect()]
    const { request } = await claim('claimed')
    expect(await other.send(request)).toEqual(refusal('ERR_NOT_AUTHORIZED'))
    expect(await send({ ...request, key: textKey('another') })).toEqual(refusal('ERR_NOT_AUTHORIZED'))
    expect(await send((await claim('claimed', { end: clock.now() - 1 })).request)).toEqual(refusal('ERR_EXPIRED'))
    expect(await send((await claim('claimed', { domain: 'record' })).request)).toEqual(refusal('ERR_INVALID_SIGNATURE'))
    expect(await send(request)).toEqual({ granted: true })
  })

  it('refuses malformed fields', async () => {
    const peer = await connect()
    await expectRefusals((await peer.claim('fields')).request, [
      ...BAD_KEYS,
      [{ claim: undefined }, 'ERR_PROTOCOL'],
      [{ claim: Uint8Array.of(1) }, 'ERR_INVALID_RECORD']
    ], peer)
  })
})
