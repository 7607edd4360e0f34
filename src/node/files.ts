// Small files in the data directory. Light enough for commands that never load libp2p.
import { mkdir, open, rename, rm } from 'node:fs/promises'
import { dirname } from 'node:path'
import { DrsError, messageOf, quote } from '../common/errors.js'

const MAX_FILE_BYTES = 1_048_576

function fileError (verb: string, path: string, error: unknown): DrsError {
  return new DrsError('ERR_STORAGE', `Cannot ${verb} ${quote(path, 300)} (${(error as NodeJS.ErrnoException).code ?? messageOf(error)}); check the path, its permissions and the disk`, { cause: error })
}

/** For its owner alone, since it holds keys. */
export async function createDirectory (path: string): Promise<void> {
  await mkdir(path, { recursive: true, mode: 0o700 }).catch(error => { throw fileError('create', path, error) })
}

/** Undefined when there is no such file. */
export async function readSmallFile (path: string): Promise<Uint8Array | undefined> {
  try {
    const file = await open(path)
    try {
      const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(MAX_FILE_BYTES + 1))
      if (bytesRead > MAX_FILE_BYTES) throw new Error(`it is over ${MAX_FILE_BYTES} bytes`)
      return new Uint8Array(buffer.subarray(0, bytesRead))
    } finally {
      await file.close()
    }
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined
    throw fileError('read', path, error)
  }
}

/** After a crash the file is whole or as it was. Only its owner can read it. */
export async function writeFileDurably (path: string, contents: string | Uint8Array): Promise<void> {
  const draft = `${path}.${process.pid}.tmp`
  try {
    const file = await open(draft, 'w', 0o600)
    await file.writeFile(contents).then(async () => file.sync()).finally(async () => file.close())
    await rename(draft, path)
    // Windows cannot open a directory, and needs no such step.
    const directory = process.platform === 'win32' ? undefined : await open(dirname(path))
    await directory?.sync().finally(async () => directory.close())
  } catch (error) {
    await rm(draft, { force: true }).catch(() => {})
    throw fileError('write', path, error)
  }
}
