import { CarReader } from '@ipld/car'
import * as dagCbor from '@ipld/dag-cbor'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { BULK } from '../../src/common/defaults.js'
import { readArchive, writeArchive } from '../../src/files/archive.js'
import { carHeader, carSections } from '../../src/files/car.js'
import { blockOf } from '../../src/record/blocks.js'
import { all, coded } from '../support/fixtures.js'
import { bundles, cidsOf, file, parts, read } from './support.js'

describe('an export', () => {
  test('is a valid CAR that holds its root and every block', async () => {
    const car = await CarReader.fromBytes(file)
    const [root] = await car.getRoots()
    expect(dagCbor.decode((await car.get(root))!.bytes)).toEqual({ format: 'libp2p-drs/export', version: 1 })
    for (const { cid } of bundles.flatMap(({ blocks }) => blocks)) expect(await car.has(cid)).toBe(true)
  })

  test('reads back the same, a byte at a time too', async () => {
    for (const chunks of [[file], Array.from(file, byte => Uint8Array.of(byte))]) {
      const { found, ...rest } = await read(chunks)
      expect([found.map(({ blocks }) => cidsOf(blocks)), rest]).toEqual([bundles.map(({ blocks }) => cidsOf(blocks)), { lost: [] }])
    }
    expect(await read(await all(writeArchive([])))).toEqual({ found: [], lost: [] })
  })

  test('is known to be cut short wherever it is cut, and gives the records before that', async () => {
    const ends = parts.map((_, index) => Buffer.concat(parts.slice(0, index + 1)).length).slice(0, -1)
    for (const length of [...ends.flatMap(end => [end - 1, end, end + 1]), ...fc.sample(fc.nat(file.length - 1), { seed: 1, numRuns: 200 }), 0, file.length - 1]) {
      const { found, failure } = await read([file.subarray(0, length)])
      expect(failure).toMatchObject(coded('ERR_INVALID_FILE'))
      expect(cidsOf(found)).toEqual(cidsOf(bundles.filter((_, index) => ends[index + 1] <= length)))
    }
  })

  test('loses only the record in which a byte is changed, dropped or added, and says which', async () => {
    const harm = fc.constantFrom(byte => [byte ^ 0x01], byte => [byte ^ 0x80], () => [], byte => [byte ^ 0xff, byte ^ 0x0f])
    await fc.assert(fc.asyncProperty(fc.nat(bundles.length - 1), fc.oneof(fc.nat(110), fc.nat()), harm, async (index, offset, change) => {
      const bytes = [...parts[index + 1]]
      const at = offset % (bytes.length - 1)
      bytes.splice(at, 1, ...change(bytes[at]))
      const { found, ...rest } = await read(parts.with(index + 1, Uint8Array.from(bytes)))
      expect([cidsOf(found), rest]).toEqual([cidsOf(bundles.toSpliced(index, 1)), { lost: [index + 1] }])
    }), { seed: 1, numRuns: 400 })
  })

  test('survives damage to any byte of its preamble', async () => {
    for (let at = 0; at < parts[0].length; at++) {
      const { found, failure } = await read([Uint8Array.from(file).with(at, file[at] ^ 0xff)])
      expect([found.length, failure]).toEqual([bundles.length, undefined])
    }
  })

  test('notices records that were taken out whole, and a second file joined on', async () => {
    expect((await read(parts.toSpliced(2, 1))).lost).toEqual([2])
    expect((await read(parts.toSpliced(4, 1))).lost).toEqual([4])
    expect((await read([file, file])).failure.message).toMatch(/goes on after the end/)
  })

  test('is refused when it has a newer version', async () => {
    const root = blockOf(dagCbor.encode({ format: 'libp2p-drs/export', version: 2 }))
    expect(await read([carHeader(root.cid), carSections([root]), ...parts.slice(1)])).toMatchObject({ found: [], failure: coded('ERR_UNSUPPORTED') })
  })

  test('is read only as far as it is needed, and given up when it is nothing but damage', async () => {
    let pulled = 0
    const endless = function* (first: Uint8Array, rest: Uint8Array) {
      yield first
      for (pulled = 0; ; pulled += rest.length) yield rest
    }
    for await (const item of readArchive(endless(parts[0], parts[1]), 'f')) if ('bundle' in item) break
    expect(pulled).toBeLessThanOrEqual(parts[1].length)
    expect((await read(endless(Buffer.from('ffffffff7f', 'hex'), Buffer.alloc(65_536)))).failure.message).toMatch(/too large/)
    expect(pulled).toBeLessThanOrEqual(BULK.maxRecordBytes + 65_536)
    expect((await read(endless(parts[0], parts[1].subarray(0, 150)))).failure.message).toMatch(/damaged in over 1000 places/)
  })
})
