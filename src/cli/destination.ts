// Where a CAR file goes.
import { realpath, stat, writeFile } from 'node:fs/promises'
import { BULK } from '../common/defaults.js'
import { usageError } from '../files/errors.js'
import { writeError, writeFileDurably } from '../files/durable.js'
import { write } from './output.js'

type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>

const NEW_FILE_MODE = 0o666

/** The file to write, or undefined for standard output. */
export function carDestination (output: string | undefined, json: boolean): string | undefined {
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
  await writeFileDurably(target, joined(chunks), (existing?.mode ?? NEW_FILE_MODE) & 0o777)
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
