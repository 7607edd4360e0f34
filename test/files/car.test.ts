import { CarReader, CarWriter } from '@ipld/car'
import { describe, expect, test } from 'vitest'
import { verifyRecord } from '../../src/index.js'
import { bundleFromCar, bundleToCar, carHeader } from '../../src/files/car.js'
import { all } from '../support/fixtures.js'
import { bundles, cidsOf, file, grant, read } from './support.js'

describe('a bundle file', () => {
  test('is a CAR whose root is the Signature, for a record and for a grant', async () => {
    for (const bundle of [bundles[0], grant]) {
      const car = await CarReader.fromBytes(bundleToCar(bundle))
      expect((await car.getRoots()).map(String)).toEqual([bundle.cid.toString()])
      expect(cidsOf(await all(car.blocks()))).toEqual(cidsOf(bundle.blocks))
      expect(cidsOf(bundleFromCar(bundleToCar(bundle), 'f').blocks)).toEqual(cidsOf(bundle.blocks))
    }
  })

  test('may come from another writer, in another order and with repeats', async () => {
    const { writer, out } = CarWriter.create([bundles[0].cid])
    const written = all(out)
    for (const block of [...bundles[0].blocks, bundles[0].blocks[1]].reverse()) await writer.put(block)
    await writer.close()
    const { found } = await read(await written)
    expect((await verifyRecord(found[0])).value).toBe(2)
  })

  test.each([
    ['empty', () => new Uint8Array(), /is empty/],
    ['text', () => Buffer.from('key,value\n'), /not a whole CAR/],
    ['cut short', () => bundleToCar(grant).subarray(0, 100), /not a whole CAR/],
    ['only a header', () => carHeader(grant.cid), /lacks its root/],
    ['an export', () => file, /drs import/],
    ['nested without end', () => Buffer.concat([Buffer.of(0x80, 0x80, 0x10), Buffer.alloc(262_144, 0x81)]), /not a whole CAR/]
  ])('is refused when it is %s', (_, make, message) => {
    expect(() => bundleFromCar(make(), 'f')).toThrow(expect.objectContaining({ code: 'ERR_INVALID_FILE', message: expect.stringMatching(message) }))
  })
})
