import * as dagJson from '@ipld/dag-json'
import fc from 'fast-check'
import { CID } from 'multiformats/cid'
import { describe, expect, it } from 'vitest'
import { decodeJson } from '../../src/http/decode.js'
import { parseJson, stringifyJson } from '../../src/http/json.js'

const link = CID.parse('bafyreigdmqpykrgxyaxtlafqpqhzrb7qy2rh75nldvfd4kok6gl47quzvy')
const valuesWith = (names: string[]) => fc.letrec(tie => ({
  value: fc.oneof(
    { depthSize: 'small' },
    fc.constantFrom(null, true, 0, -1, 0.5, 1e-7, 1e21, 2 ** 53 - 1, 2n ** 53n, 2n ** 64n - 1n, -(2n ** 64n), link, link.toString(), '12345678901234567', '":12345678901234567,\\'),
    fc.string({ unit: 'binary', maxLength: 4 }),
    fc.uint8Array({ maxLength: 5 }),
    fc.array(tie('value'), { maxLength: 3 }),
    fc.array(fc.tuple(fc.constantFrom(...names), tie('value')), { maxLength: 2 }).map(Object.fromEntries)
  )
})).value

describe('dag-json', () => {
  it('agrees with @ipld/dag-json, both ways', () => {
    fc.assert(fc.property(valuesWith(['a', 'bytes', '']), value => {
      expect(dagJson.parse(stringifyJson(value))).toEqual(value)
      expect(decodeJson(dagJson.stringify(value))).toEqual(value)
    }), { seed: 1, numRuns: 500 })
  })

  it('loses nothing of the maps that look like links and bytes, nor of large floats', () => {
    fc.assert(fc.property(valuesWith(['/', '/', 'bytes', 'entries', '__proto__', 'toJSON']), value => {
      const text = stringifyJson(value)
      expect(decodeJson(text)).toEqual(value)
      expect(stringifyJson(parseJson(text))).toBe(text)
    }), { seed: 1, numRuns: 2_000, examples: [[{ '/': { bytes: 'AA' } }], [{ '/': { entries: [] } }], [{ '/': link.toString() }], [[2 ** 60]]] })
  })

  it.each([
    ['', 'ERR_INVALID_ARGUMENT'],
    ['{"/":"index.html"}', 'ERR_INVALID_VALUE'],
    [`{"/":"z${'2'.repeat(1_000_000)}"}`, 'ERR_INVALID_VALUE'],
    ['{"/":{"bytes":"a b"}}', 'ERR_INVALID_VALUE'],
    ['{"/":{"bytes":"AAAAA"}}', 'ERR_INVALID_VALUE'],
    ['{"/":{"entries":[1]}}', 'ERR_INVALID_VALUE'],
    ['9'.repeat(1_000_000), 'ERR_INVALID_VALUE'],
    ['['.repeat(100_000) + ']'.repeat(100_000), 'ERR_VALUE_TOO_DEEP'],
    [`[1234567890123456,"${'\\"'.repeat(500_000)}`, 'ERR_INVALID_ARGUMENT']
  ].map(([text, code]) => ({ start: text.slice(0, 30), text, code })))('refuses $start', ({ text, code }) => {
    expect(() => decodeJson(text)).toThrow(expect.objectContaining({ code }))
  })
})
