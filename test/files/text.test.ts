import fc from 'fast-check'
import iconv from 'iconv-lite'
import { describe, expect, test } from 'vitest'
import { decodeText, decodeTextStream } from '../../src/files/text.js'
import { all, coded } from '../support/fixtures.js'

const source = 'notes.txt'
const TEXT = 'key,value\nZürich,日本語 😀\n\n'.repeat(4)
const inPieces = (bytes: Uint8Array, size: number) => Array.from({ length: Math.ceil(bytes.length / size) }, (_, index) => bytes.subarray(index * size, (index + 1) * size))

describe('decodeText', () => {
  test('gives the same text for any Unicode encoding, mark, line end and chunking', async () => {
    const forms = [['utf-8', ''], ['utf-16le', ''], ['utf-16be', ''], ['utf-8', '\ufeff\ufeff'], ...['utf-8', 'utf-16le', 'utf-16be', 'utf-32le', 'utf-32be'].map(name => [name, '\ufeff'])]
    await fc.assert(fc.asyncProperty(fc.constantFrom(...forms), fc.constantFrom('\n', '\r\n', '\r'), fc.integer({ min: 1, max: 90 }), async ([encoding, mark], lineEnd, size) => {
      const bytes = iconv.encode(mark + TEXT.replaceAll('\n', lineEnd), encoding)
      expect(decodeText(bytes, { source })).toBe(TEXT)
      expect((await all(decodeTextStream(inPieces(bytes, size), { source }))).join('')).toBe(TEXT)
    }), { seed: 1, numRuns: 300 })
  })

  test('reads the shortest files', () => {
    expect([[], [0x61], [0x61, 0], [0xef, 0xbb, 0xbf]].map(bytes => decodeText(Uint8Array.from(bytes), { source }))).toEqual(['', 'a', 'a', ''])
  })

  test.each([['windows-1252', '5 € “café”'], ['cp850', 'Müller'], ['macintosh', 'Müller'], ['shift_jis', '表示'], ['windows-1251', 'Привет']])('reads %s only when it is named', async (encoding, text) => {
    const bytes = iconv.encode(`${'first '.repeat(20)}\r\n${text}`, encoding)
    expect((await all(decodeTextStream(inPieces(bytes, 1), { source, encoding }))).join('').split('\n')[1]).toBe(text)
    expect(() => decodeText(bytes, { source })).toThrow(/^Line 2 of "notes.txt" is not valid UTF-8 near .*; save it as UTF-8$/)
  })

  test('lets a mark override the named encoding, and keeps a replacement character that is really there', () => {
    expect(decodeText(Buffer.from('\ufeffé\ufffd'), { source, encoding: 'windows-1252' })).toBe('é\ufffd')
  })

  test.each([
    ['504b030414', /workbook/],
    ['1f8b0800', /gzip/],
    [`${'61'.repeat(40)}0a00`, /Line 2 .* zero byte/],
    ['61c3', /not valid UTF-8/],
    ['fffe610062', /not valid UTF-16LE/]
  ])('names what is wrong with %s', (hex, message) => {
    expect(() => decodeText(Buffer.from(hex, 'hex'), { source })).toThrow(expect.objectContaining({ code: 'ERR_ENCODING', message: expect.stringMatching(message) }))
  })

  test('refuses an unknown encoding', () => {
    expect(() => decodeText(Buffer.from('a'), { source, encoding: 'ansi' })).toThrow(expect.objectContaining(coded('ERR_INVALID_ARGUMENT')))
  })
})
