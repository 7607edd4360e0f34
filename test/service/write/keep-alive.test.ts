import { describe, expect, it, vi } from 'vitest'
import { DrsError, createGrant } from '../../../src/index.js'
import { DAY, HOUR, MINUTE } from '../../support/clock.js'
import { coded, newSigner, startNode, tempDirectory, valuesOf } from '../../support/fixtures.js'
import { runtimeOf } from '../../support/network.js'
import { setUp } from '../support.js'

const alice = await newSigner()

describe('keepAlive', () => {
  it('signs again before expiry, and after a restart that outlasted it, until deleted', async () => {
    const { clock, store, client } = await setUp()
    const owner = await newSigner()
    const key = `/iprs/${owner.id}/service`
    const options = { directory: await tempDirectory(), keys: () => [alice.key] }
    const write = { signer: alice.key, grant: await createGrant(owner.key, { grantee: alice.id, expiresInMs: 100 * DAY }) }
    const current = async () => store.resolve(key, { local: true, decryptWith: [owner.key] })
    let author = await client(options)
    const { version } = await author.services.drs.publish(key, 'secret', { ...write, sealTo: [owner.id], expiresInMs: HOUR, keepAlive: true })

    clock.advance(31 * MINUTE)
    await expect.poll(current).toMatchObject({ value: 'secret', version: version + 1 })
    await author.stop()
    clock.advance(DAY)
    expect(await current()).toBeUndefined()
    author = await client(options)
    await expect.poll(current).toMatchObject({ value: 'secret', version: version + 2 })

    await author.services.drs.delete(key, write)
    await author.services.drs.publish('witness', 'v', { expiresInMs: HOUR, keepAlive: true })
    await author.stop()
    clock.advance(10 * DAY)
    await client(options)
    await expect.poll(async () => valuesOf(await store.get('witness'))).toEqual(['v'])
    expect(await current()).toBeUndefined()
  })

  it('gives way to a deletion made on another node', async () => {
    const { clock, store, client } = await setUp()
    const author = (await client({ privateKey: alice.key })).services.drs
    for (const key of ['k', 'witness']) await author.publish(key, 'v', { ttlMs: HOUR, keepAlive: true })
    await store.delete('k', { signer: alice.key })
    clock.advance(2 * HOUR)
    await expect.poll(async () => valuesOf(await store.get('witness'))).toEqual(['v'])
    expect(await store.get('k')).toEqual([])
  })

  it('goes on once a disk that could not take its plan has room again', async () => {
    const { clock, store, client } = await setUp()
    const author = await client()
    vi.spyOn(runtimeOf(author).parts.store, 'setNote').mockRejectedValueOnce(new DrsError('ERR_STORAGE', 'Full'))
    await expect(author.services.drs.publish('k', 'v', { expiresInMs: HOUR, keepAlive: true })).rejects.toMatchObject(coded('ERR_STORAGE'))
    const { version } = (await store.resolve('k'))!
    clock.advance(31 * MINUTE)
    await expect.poll(async () => store.resolve('k')).toMatchObject({ version: version + 1 })
  })

  it('keeps its place before a deletion that is called just after it', async () => {
    const store = (await startNode()).services.drs
    await Promise.allSettled([store.publish('k', 'v', { keepAlive: true }), store.delete('k')])
    expect(await store.get('k')).toEqual([])
  })

  it('refuses a signer that it could not find again', async () => {
    await expect((await startNode()).services.drs.publish('k', 'v', { signer: alice.key, keepAlive: true })).rejects.toMatchObject(coded('ERR_INVALID_ARGUMENT'))
  })
})
