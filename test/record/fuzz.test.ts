import * as dagCbor from '@ipld/dag-cbor'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { decodeCanonical } from '../../src/common/cbor.js'
import { DrsError } from '../../src/index.js'
import { Verifier } from '../../src/record/verifier.js'
import { newSigner } from '../support/fixtures.js'
import { forge, packOf } from '../support/forge.js'
import { ipldValue, mutationOf } from '../support/mutations.js'
import file from '../vectors/records.json'
import { bundleOf } from '../vectors/verdicts.js'

const valid = file.records.filter(({ verdict }) => verdict === 'valid').map(bundleOf)
const verifier = new Verifier({ drandChain: file.drandChain })
const { key } = await newSigner()
const outcomeOf = async packed => verifier.verify(packed, file.now).then(() => 'valid', error => error instanceof DrsError ? 'coded' : error)

describe('fuzzing', () => {
  it('a packed bundle never yields a second valid one, or an error without a code', async () => {
    const samples = valid.map(packOf)
    await fc.assert(fc.asyncProperty(mutationOf(samples), async packed => {
      expect(await outcomeOf(packed)).toBe(samples.some(sample => Buffer.from(sample).equals(packed)) ? 'valid' : 'coded')
    }), { seed: 1, numRuns: 3_000 })
  })

  it('a Record that is then signed yields only coded errors', async () => {
    const fields = fc.constantFrom('key', 'id', 'version', 'scheme', 'validity', 'value', 'sealed', 'guard', 'grant', 'parent')
    const altered = fc.tuple(fc.constantFrom(...valid), fields, ipldValue).map(([{ blocks }, field, value]) => ({ ...dagCbor.decode<object>(blocks[1].bytes), [field]: value }))
    await fc.assert(fc.asyncProperty(fc.oneof(altered, mutationOf(valid.map(({ blocks }) => blocks[1].bytes))), async signee => {
      expect(['valid', 'coded']).toContain(await outcomeOf(packOf(await forge(key, signee))))
    }), { seed: 2, numRuns: 1_500 })
  })

  it('finds no bytes that pass as canonical and encode differently, and no encoding that fails to pass', () => {
    const bounds = { code: 'ERR_INVALID_VALUE', maxDepth: 32 } as const
    const samples = fc.sample(ipldValue, { seed: 3, numRuns: 300 }).map(value => dagCbor.encode(value))
    for (const bytes of samples) expect(decodeCanonical(bytes, bounds).value).toEqual(dagCbor.decode(bytes))
    fc.assert(fc.property(mutationOf(samples), bytes => {
      let value
      try {
        value = decodeCanonical(bytes, bounds).value
      } catch (error) {
        return error instanceof DrsError
      }
      return Buffer.from(dagCbor.encode(value)).equals(bytes)
    }), { seed: 4, numRuns: 20_000 })
  })
})
