// Reading small files, and writing files that a crash cannot tear. Light enough for commands that never load libp2p.
import { link, mkdir, open, rename, rm, writeFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import { BULK } from '../common/defaults.js'
import { fileError, noSuchFile } from './errors.js'

type Contents = string | Uint8Array | AsyncIterable<Uint8Array>

const OWNER_ONLY = 0o600

/** For its owner alone, since it holds keys. */
export async function createDirectory (path: string): Promise<void> {
  await mkdir(path, { recursive: true, mode: 0o700 }).catch(error => { throw fileError('create', path, error) })
}

/** Undefined when there is no such file. */
export async function readSmallFile (path: string): Promise<Uint8Array | undefined> {
  try {
    const file = await open(path)
    try {
      const chunks: Uint8Array[] = []
      // A pipe gives its contents piece by piece.
      for (let size = 0; size <= BULK.maxSmallFileBytes;) {
        const { buffer, bytesRead } = await file.read()
        if (bytesRead === 0) return new Uint8Array(Buffer.concat(chunks))
        chunks.push(buffer.subarray(0, bytesRead))
        size += bytesRead
      }
      throw new Error(`it is over ${BULK.maxSmallFileBytes} bytes`)
    } finally {
      await file.close()
    }
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined
    throw fileError('read', path, error)
  }
}

/** For a file that the user named. */
export async function requireSmallFile (path: string): Promise<Uint8Array> {
  const contents = await readSmallFile(path)
  if (contents == null) throw noSuchFile(path)
  return contents
}

/** After a crash or a failure the file is whole or as it was. By default only its owner can read it. */
export async function writeFileDurably (path: string, contents: Contents, mode = OWNER_ONLY): Promise<void> {
  await writeThroughDraft(path, contents, mode, rename)
}

/** Likewise, but it resolves with false rather than replace a file. */
export async function createFileDurably (path: string, contents: Contents): Promise<boolean> {
  let isNew = true
  await writeThroughDraft(path, contents, OWNER_ONLY, async draft => link(draft, path).catch(async error => {
    // Some file systems have no hard links.
    isNew = error.code !== 'EEXIST' && await readSmallFile(path) == null
    if (isNew) await rename(draft, path)
  }))
  return isNew
}

/** A failure of what supplies the contents is no fault of the file, and stays as it is. */
export function writeError (path: string, error: unknown): unknown {
  return (error as NodeJS.ErrnoException).syscall == null ? error : fileError('write', path, error)
}

async function writeThroughDraft (
  path: string,
  contents: Contents,
  mode: number,
  install: (draft: string, path: string) => Promise<void>
): Promise<void> {
  const draft = `${path}.${crypto.randomUUID()}.tmp`
  try {
    const file = await open(draft, 'wx', mode)
    await writeFile(file, contents).then(async () => file.sync()).finally(async () => file.close())
    await install(draft, path)
    // Windows cannot open a directory, and needs no such step.
    const directory = process.platform === 'win32' ? undefined : await open(dirname(path))
    try {
      await directory?.sync()
    } finally {
      await directory?.close()
    }
  } catch (error) {
    throw writeError(path, error)
  } finally {
    await rm(draft, { force: true }).catch(() => {})
  }
}
