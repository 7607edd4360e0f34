import { expect, it, vi } from 'vitest'
import { createRecord } from '../../../src/index.js'
import { digestOfItems } from '../../../src/service/items.js'
import { HOUR, MINUTE, TestClock } from '../../support/clock.js'
import { newSigner, startNode, tempDirectory } from '../../support/fixtures.js'
import { textKey } from '../../support/forge.js'
import { plant, rawStream, runtimeOf } from '../../support/network.js'

const alice = await newSigner()

/** A replica with a key that is large enough to be indexed, and whose digest it has given already. */
async function setUp () {
  const clock = new TestClock()
  const node = await startNode({ clock, directory: await tempDirectory() })
  const { store } = runtimeOf(node).parts
  const put = async (id: string, expiresInMs = HOUR) =>
    plant(node, await createRecord(alice.key, { key: 'k', id, value: 'v', expiresInMs, clock }))
  await Promise.all(Array.from({ length: 20 }, async (_, index) => put(`${index}`)))
  const { ask } = await rawStream(node)
  const fetch = async (fields = {}) => (await ask({ op: 'fetch', key: textKey('k'), dead: 0, ...fields }))[0]
  const digest = async () => Buffer.from((await fetch({ most: 0 })).digest).toString('hex')
  /** The page itself is always read from the disk. */
  const expectCurrent = async (length: number) => {
    const given = await digest()
    const { items } = await fetch()
    expect([given, items.length]).toEqual([digestOfItems(items, false), length])
  }
  await expectCurrent(20)
  await expectCurrent(20)
  return { clock, node, store, put, fetch, digest, expectCurrent }
}

it('scans nothing for the digest of a key that has not changed, and still sends a page that is small enough', async () => {
  const { store, fetch, digest } = await setUp()
  const scan = vi.spyOn(store, 'scan')
  await digest()
  expect(scan).not.toHaveBeenCalled()
  expect((await fetch({ most: 1_000_000 })).items).toHaveLength(20)
  expect(await fetch({ most: 0, prefix: 'none' })).toMatchObject({ items: [] })
})

it('follows writes, deletions, and records that run out before any sweep', async () => {
  const { clock, node, put, expectCurrent } = await setUp()
  await put('brief', MINUTE)
  await expectCurrent(21)
  await node.services.drs.delete('k', { id: '0', signer: alice.key })
  await expectCurrent(20)
  clock.shift(2 * MINUTE)
  await expectCurrent(19)
})

it('does not keep a digest that a write has overtaken', async () => {
  const { store, put, digest, expectCurrent } = await setUp()
  await put('first')
  const scan = store.scan.bind(store)
  vi.spyOn(store, 'scan').mockImplementationOnce(async (position, after) => {
    const page = await scan(position, after)
    await put('meanwhile')
    return page
  })
  await digest()
  await expectCurrent(22)
})

it('shows a write that reached the disk though its commit failed', async () => {
  const { store, put, expectCurrent } = await setUp()
  const { table } = store as any
  const write = table.write
  vi.spyOn(table, 'write').mockImplementation(async (writes: any) => {
    await write(writes)
    if (writes.some(([key]) => key.startsWith('/drs/m/'))) throw new Error('IO error')
  })
  await expect(put('unsure')).rejects.toThrow('IO error')
  // The first builds the key's index again, without which no digest is remembered.
  await expectCurrent(21)
  await expectCurrent(21)
})
