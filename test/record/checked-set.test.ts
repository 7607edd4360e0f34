import { expect, it } from 'vitest'
import { RECORDS } from '../../src/common/defaults.js'
import { createRecord } from '../../src/index.js'
import { CheckedSet } from '../../src/record/checked-set.js'
import { Verifier } from '../../src/record/verifier.js'
import { coded, newSigner } from '../support/fixtures.js'
import { forgedRecord, packOf } from '../support/forge.js'

const alice = await newSigner()

it('holds only what it was given, and forgets a hash whose place is taken', () => {
  const set = new CheckedSet(4)
  const [first, rival] = ['0', '1'].map(last => `${'a'.repeat(63)}${last}`)
  expect(set.has(first)).toBe(false)
  set.add(first)
  expect([set.has(first), set.has(rival)]).toEqual([true, false])
  set.add(rival)
  expect([set.has(first), set.has(rival)]).toEqual([false, true])
})

it('spares a record that has left the cache a second check, and a forgery none', async () => {
  const verifier = new Verifier()
  const verify = async bundle => verifier.verify(packOf(bundle), Date.now())
  const genuine = await createRecord(alice.key, { key: 'k', value: 'v' })
  const forged = await forgedRecord(alice.key, 'k')
  const first = await verify(genuine)
  await expect(verify(forged)).rejects.toMatchObject(coded('ERR_INVALID_SIGNATURE'))

  // One more than fits, so that few others can take its place in the set.
  const value = new Uint8Array(60_000)
  let bytes = 0
  for (let index = 0; bytes <= RECORDS.verifiedCacheBytes; index++) {
    const filler = await verify(await createRecord(alice.key, { key: `${index}`, value }))
    bytes += filler.packed.byteLength
  }
  const { checked } = verifier
  const again = await verify(genuine)
  expect(again).not.toBe(first)
  expect([again.hash, verifier.checked]).toEqual([first.hash, checked])
  await expect(verify(forged)).rejects.toMatchObject(coded('ERR_INVALID_SIGNATURE'))
})
