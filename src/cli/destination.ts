// Where a CAR file goes.
import { createReadStream } from 'node:fs'
import { realpath, stat, writeFile } from 'node:fs/promises'
import { basename } from 'node:path'
import { BULK } from '../common/defaults.js'
import { quotePath, usageError } from '../files/errors.js'
import { writeError, writeFileDurably } from '../files/durable.js'
import { note, write } from './output.js'

type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>

const NEW_FILE_MODE = 0o666
const PRECIOUS = /\.(key|pem|token|sqlite|csv|tsv|json|jsonl|ndjson)$/i
const TEXT_FILE = /\.(txt|csv|tsv|json|jsonl|ndjson|ya?ml)$/i
// A CAR file names its roots within these.
const CAR_HEADER_BYTES = 16

/** The file to write, or undefined for standard output. */
export function carDestination (output: string | undefined, json: boolean): string | undefined {
  if (TEXT_FILE.test(output ?? '')) note('The file will be a CAR file, which is binary, whatever its name.')
  if (output != null && output !== '-') return output
  if (json || process.stdout.isTTY) {
    throw usageError(`A CAR file is binary; name one with --output${json ? '' : ', or redirect the output'}`)
  }
  return undefined
}

/**
 * Writes to `path`, or to standard output. A failure spares the file that was there, and its successor is open to no
 * more users than it was.
 */
export async function save (chunks: Chunks, path?: string): Promise<void> {
  if (path == null) {
    for await (const chunk of joined(chunks)) await write(chunk)
    return
  }
  const existing = await stat(path).catch(() => undefined)
  // A device or a pipe is written to, never replaced.
  if (existing?.isFile() === false) {
    return writeFile(path, joined(chunks)).catch(error => { throw writeError(path, error) })
  }
  const target = await realpath(path).catch(() => path)
  if (existing != null && existing.size > 0) await checkReplaceable(path, target)
  await writeFileDurably(target, joined(chunks), (existing?.mode ?? NEW_FILE_MODE) & 0o777)
}

/** An earlier CAR file may have any name. But a key, a token or a table that is named as the output is a slip. */
async function checkReplaceable (path: string, target: string): Promise<void> {
  if (!PRECIOUS.test(basename(target))) return
  const start = await createReadStream(target, { end: CAR_HEADER_BYTES }).toArray().catch(() => [])
  if (Buffer.concat(start).includes('roots')) return
  throw usageError(`${quotePath(path)} exists, and is not a CAR file; name another output, or remove it first`)
}

/** Fewer and larger writes. */
async function* joined (chunks: Chunks): AsyncGenerator<Uint8Array> {
  const parts: Uint8Array[] = []
  let size = 0
  for await (const chunk of chunks) {
    parts.push(chunk)
    if ((size += chunk.byteLength) < BULK.writeBytes) continue
    yield Buffer.concat(parts.splice(0))
    size = 0
  }
  yield Buffer.concat(parts)
}
