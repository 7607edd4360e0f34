// The one place that turns files, as people save them, into text. Light enough for commands that never load libp2p.
import { createRequire } from 'node:module'
import { DrsError, quote } from '../common/errors.js'
import { quotePath, usageError } from './errors.js'
import type Iconv from 'iconv-lite'

export interface TextOptions {
  /** Names the file in errors. */
  source: string
  /** Such as `windows-1252`, for a file that is not Unicode. A byte-order mark overrides it. */
  encoding?: string
  /** The next step after bytes that are not valid. By default, to save the file as UTF-8. */
  remedy?: string
}

/** The text of a chunk, or without one of what was held back. `badAt` is where it stops being valid, or -1. */
type Decode = (chunk?: Uint8Array) => { text: string, badAt: number }

const SAMPLE_BYTES = 64
const REPLACEMENT = '\ufffd'

// Hex prefixes. UTF-32 comes first, since its mark starts like UTF-16's.
const MARKS = [
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['efbbbf', 'utf-8'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be']
]
const CONTAINERS = [
  ['504b0304', 'a ZIP archive or a workbook, not text; unpack it, or save the sheet as CSV'],
  ['d0cf11e0', 'an Excel or Word document, not text; save it as CSV or plain text'],
  ['1f8b08', 'compressed with gzip; unpack it first'],
  ['7b5c72746631', 'rich text (RTF); save it as plain text']
]

/** A whole small file: without its byte-order mark, and with `\n` for every kind of line end. */
export function decodeText (bytes: Uint8Array, options: TextOptions): string {
  const reader = new TextReader(bytes, options)
  return [...reader.read(bytes), ...reader.read()].join('')
}

/** Like `decodeText`, in pieces. All that precedes a bad byte is yielded before the error. */
export async function* decodeTextStream (
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  options: TextOptions
): AsyncGenerator<string> {
  let head: Uint8Array = new Uint8Array()
  let reader: TextReader | undefined
  for await (const chunk of chunks) {
    if (reader != null) {
      yield* reader.read(chunk)
    } else if ((head = Buffer.concat([head, chunk])).byteLength >= SAMPLE_BYTES) {
      reader = new TextReader(head, options)
      yield* reader.read(head)
    }
  }
  if (reader == null) yield* (reader = new TextReader(head, options)).read(head)
  yield* reader.read()
}

class TextReader {
  private readonly encoding: string
  private readonly decode: Decode
  private line = 1
  private isAtStart = true
  private isAfterReturn = false

  constructor (head: Uint8Array, private readonly options: TextOptions) {
    const hex = Buffer.from(head.subarray(0, 8)).toString('hex')
    const lookUp = (table: string[][]): string | undefined => table.find(([prefix]) => hex.startsWith(prefix))?.[1]
    const container = lookUp(CONTAINERS)
    if (container != null) throw new DrsError('ERR_ENCODING', `${quotePath(options.source)} is ${container}`)
    this.encoding = lookUp(MARKS) ?? options.encoding ?? unmarkedEncoding(head.subarray(0, SAMPLE_BYTES))
    const unicode = /^utf-?(8|16le|16be)$/i.exec(this.encoding)?.[1]
    this.decode = unicode == null ? codePageDecoder(this.encoding) : unicodeDecoder(`utf-${unicode}`)
  }

  * read (chunk?: Uint8Array): Generator<string> {
    const { text, badAt } = this.decode(chunk)
    const valid = badAt < 0 ? text : text.slice(0, badAt)
    const zeroAt = valid.indexOf('\0')
    const tidy = this.tidy(zeroAt < 0 ? valid : valid.slice(0, zeroAt))
    if (tidy !== '') yield tidy
    if (zeroAt >= 0) throw this.error('has a zero byte, so the file is binary, damaged or in another encoding')
    if (badAt >= 0) {
      const around = text.slice(Math.max(0, badAt - 20), badAt + 20)
      const near = around.split(/[\r\n]/).find(part => part.includes(REPLACEMENT)) ?? ''
      throw this.error(`is not valid ${this.encoding.toUpperCase()} near ${quote(near)}`)
    }
  }

  private tidy (raw: string): string {
    // A tool that adds a mark without looking leaves two.
    let text = this.isAtStart ? raw.replace(/^\ufeff+/, '') : raw
    if (text === '') return text
    this.isAtStart = false
    if (this.isAfterReturn && text.startsWith('\n')) text = text.slice(1)
    this.isAfterReturn = text.endsWith('\r')
    text = text.replace(/\r\n?/g, '\n')
    for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) this.line++
    return text
  }

  private error (fault: string): DrsError {
    const { source, remedy = 'save it as UTF-8' } = this.options
    return new DrsError('ERR_ENCODING', `Line ${this.line} of ${quotePath(source)} ${fault}; ${remedy}`)
  }
}

/**
 * Only UTF-16 puts zero bytes in text: beside each ASCII character, and so mostly on one side. Code pages are never
 * guessed.
 */
function unmarkedEncoding (sample: Uint8Array): string {
  const zeros = [0, 0]
  sample.forEach((byte, index) => { if (byte === 0) zeros[index % 2]++ })
  if (Math.abs(zeros[0] - zeros[1]) * 16 <= sample.byteLength) return 'utf-8'
  return zeros[1] > zeros[0] ? 'utf-16le' : 'utf-16be'
}

function unicodeDecoder (encoding: string): Decode {
  // The strict one says whether the bytes are bad, and the lenient one where.
  const [strict, lenient] = [true, false].map(fatal => new TextDecoder(encoding, { fatal, ignoreBOM: true }))
  return chunk => {
    const text = lenient.decode(chunk, { stream: chunk != null })
    try {
      strict.decode(chunk, { stream: chunk != null })
      return { text, badAt: -1 }
    } catch {
      return { text, badAt: Math.max(0, text.indexOf(REPLACEMENT)) }
    }
  }
}

/** Not `TextDecoder`, which lacks the DOS code pages, and in some releases of Node reads windows-1252 as Latin-1. */
function codePageDecoder (encoding: string): Decode {
  const iconv = createRequire(import.meta.url)('iconv-lite') as typeof Iconv
  const name: string = encoding
  if (!iconv.encodingExists(encoding) || /^(hex|base64)$/i.test(name)) {
    throw usageError(
      `There is no encoding ${quote(name)}; use a name such as utf-8, windows-1252, cp850, macintosh or shift_jis`
    )
  }
  const decoder = iconv.getDecoder(encoding)
  return chunk => {
    const text = (chunk == null ? decoder.end() : decoder.write(Buffer.from(chunk))) ?? ''
    return { text, badAt: text.indexOf(REPLACEMENT) }
  }
}
