import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { CID } from 'multiformats/cid'
import { blockOf } from '../../record/blocks.js'
import { generateKey } from '../../record/generate-key.js'
import { formatKey, toKey } from '../../record/key.js'
import { verifyRecord } from '../../record/offline.js'
import { check, checkEqual } from './bench.js'
import type { Cases } from './bench.js'

const RAW_CODEC = 0x55
const MANY_SLOTS = 40

export const storageCases: Cases = {
  async 'gives no records for an unused key' (bench) {
    await bench.checkValues([], 'The values of an unused key')
  },

  async 'returns a record as it was signed' (bench) {
    const expires = new Date(Math.floor(bench.time.now()) + 3_600_000)
    const bundle = await bench.sign({ value: 'hello', id: 'a/b', version: 7, expires })
    const receipt = await bench.store.put(bench.key, bundle)
    const receipted = [receipt.cid, receipt.version, receipt.changed]
    checkEqual(receipted, [bundle.cid, 7, true], "The receipt's cid, version and changed")
    check(receipt.replicas >= 1, 'A receipt must count at least one copy')
    const found = (await bench.store.get(bench.key)).map(({ key, cid, signer, id, version, scheme, value, expires }) =>
      [formatKey(key), cid, signer.toString(), id, version, scheme, value, expires?.getTime()])
    const signer = peerIdFromPrivateKey(bench.signer).toString()
    const expected = [formatKey(bench.key), bundle.cid, signer, 'a/b', 7, 'range', 'hello', expires.getTime()]
    checkEqual(found, [expected], "The record's fields")
  },

  async 'returns bundles that others can verify' (bench) {
    const { cid } = await bench.publish({ value: 'proof' })
    const { key, clock } = bench
    const records = await bench.store.get(key)
    const found = await Promise.all(records.map(async ({ bundle }) => verifyRecord(bundle, { key, clock })))
    checkEqual(found.map(record => record.cid), [cid], 'The CIDs of the returned bundles')
  },

  async 'keeps every kind of value' (bench) {
    const link = blockOf(Uint8Array.of(1)).cid
    const values = [
      '',
      '007',
      'żółć 😀\0',
      Uint8Array.of(0, 255),
      0,
      -1.5,
      2n ** 60n,
      false,
      null,
      link,
      [1, ['a']],
      { a: { link } },
      new Uint8Array(32_768).fill(7)
    ]
    for (const [index, value] of values.entries()) {
      await bench.publish({ value, id: `${index}`, version: values.length - index })
    }
    await bench.checkValues(values, 'The values')
  },

  async 'takes a key in any spelling, and keeps keys apart' (bench) {
    const multihash = toKey(bench.key)
    await bench.store.put(multihash, await bench.sign({ value: 'here' }))
    await bench.publish({ key: `${bench.key}/child`, value: 'elsewhere' })
    const spellings = [bench.key, multihash, multihash.bytes, formatKey(multihash), CID.createV1(RAW_CODEC, multihash)]
    for (const key of spellings) {
      await bench.checkValues(['here'], 'The values under each spelling of a key', key)
    }
  },

  async 'takes the same record twice, and says that nothing changed' (bench) {
    const bundle = await bench.publish({ value: 'once' })
    // A replicated store may still be delivering the first put, so it has a few tries to settle.
    let changed = true
    for (let tries = 0; changed && tries < 20; tries++) ({ changed } = await bench.store.put(bench.key, bundle))
    checkEqual(changed, false, "A repeated put's changed")
    await bench.checkValues(['once'], 'The values after a repeated put')
  },

  async 'takes blocks in any order' (bench) {
    const { cid, blocks } = await bench.sign({ value: 'shuffled' })
    await bench.store.put(bench.key, { cid, blocks: blocks.reverse() })
    await bench.checkValues(['shuffled'], 'The values')
  },

  async 'takes records signed with secp256k1' (bench) {
    await bench.publish({ value: 'koblitz' }, await generateKeyPair('secp256k1'))
    await bench.checkValues(['koblitz'], 'The values')
  },

  async 'holds a sealed value that it cannot read' (bench) {
    const recipient = await generateKey()
    await bench.publish({ value: 'secret', sealTo: [peerIdFromPrivateKey(recipient)] })
    const found = await bench.store.get(bench.key)
    const states = found.map(({ sealed, value }) => [sealed, value === undefined])
    checkEqual(states, [[true, true]], 'Whether the record is sealed, and has no value')
    const opened = await verifyRecord(found[0].bundle, { decryptWith: [recipient], clock: bench.clock })
    checkEqual(opened.value, 'secret', "The recipient's value")
  },

  async "shares no memory with its caller's bytes" (bench) {
    const { blocks } = await bench.publish({ value: Uint8Array.of(1, 2, 3) })
    for (const { bytes } of blocks) bytes.fill(0)
    for (const { value } of await bench.store.get(bench.key)) (value as Uint8Array).fill(0)
    await bench.checkValues([Uint8Array.of(1, 2, 3)], 'The values after the caller overwrote its bytes')
  },

  async 'loses none of many concurrent puts' (bench) {
    const versions = Array.from({ length: MANY_SLOTS }, (_, index) => MANY_SLOTS - index)
    const key = bench.ownedKey
    await Promise.all(versions.map(async version => bench.publish({ key, id: `${version}`, version, value: version })))
    await bench.checkValues(versions, 'The values', key)
  },

  async 'does nothing once its signal has aborted' (bench) {
    const options = { signal: AbortSignal.abort() }
    const bundle = await bench.sign({ value: 'late' })
    const calls = [bench.store.put(bench.key, bundle, options), bench.store.get(bench.key, options)]
    const outcomes = await Promise.allSettled(calls)
    checkEqual(outcomes.map(({ status }) => status), ['rejected', 'rejected'], 'An aborted put and get')
    await bench.checkValues([], 'The values after an aborted put')
  }
}
