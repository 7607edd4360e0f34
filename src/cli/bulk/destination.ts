import { open, realpath, rename, rm, stat } from 'node:fs/promises'
import { dirname } from 'node:path'
import { BULK } from '../../common/defaults.js'
import { fileError } from '../../node/errors.js'
import { write } from '../output.js'

/** Writes to `path`, or to standard output. A file takes its name only once it is whole and on disk, so a failure spares the last backup. */
export async function save (chunks: AsyncIterable<Uint8Array>, path?: string): Promise<void> {
  if (path == null) {
    for await (const chunk of joined(chunks)) await write(chunk)
    return
  }
  try {
    // A device or a pipe is written to, never replaced.
    if ((await stat(path).catch(() => undefined))?.isFile() === false) return await writeAll(path, 'w', chunks)
    const target = await realpath(path).catch(() => path)
    const draft = `${target}.${crypto.randomUUID()}.tmp`
    try {
      await writeAll(draft, 'wx', chunks)
      await rename(draft, target)
    } finally {
      await rm(draft, { force: true })
    }
    // Windows cannot open a directory, and needs no such step.
    if (process.platform !== 'win32') await syncDirectory(dirname(target))
  } catch (error) {
    throw (error as NodeJS.ErrnoException).syscall == null ? error : fileError('write', path, error)
  }
}

async function writeAll (path: string, flags: 'w' | 'wx', chunks: AsyncIterable<Uint8Array>): Promise<void> {
  const file = await open(path, flags)
  try {
    for await (const chunk of joined(chunks)) await file.writeFile(chunk)
    if (flags === 'wx') await file.sync()
  } finally {
    await file.close()
  }
}

async function syncDirectory (path: string): Promise<void> {
  const directory = await open(path)
  try {
    await directory.sync()
  } finally {
    await directory.close()
  }
}

/** Fewer and larger writes. */
async function* joined (chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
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
