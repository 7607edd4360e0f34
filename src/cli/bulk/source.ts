import { open } from 'node:fs/promises'
import { addAbortSignal } from 'node:stream'
import { ByteWindow } from '../../node/byte-window.js'
import { fileError, noSuchFile } from '../../node/errors.js'
import type { Readable } from 'node:stream'

/** The file that is being imported. */
export interface Source {
  name: string
  bytes: ByteWindow
  /** How much has been read, from 0 to 1. Undefined for a pipe. */
  fraction(): number | undefined
}

/** `-` is standard input. */
export async function openSource (path: string, signal: AbortSignal): Promise<Source> {
  const name = path === '-' ? 'standard input' : path
  const file = path === '-'
    ? undefined
    : await open(path).catch((error: NodeJS.ErrnoException) => {
        throw error.code === 'ENOENT' ? noSuchFile(path) : fileError('read', path, error)
      })
  const size = (await file?.stat())?.size ?? 0
  let offset = 0
  const read = async function* (stream: Readable): AsyncGenerator<Uint8Array> {
    try {
      for await (const chunk of addAbortSignal(signal, stream)) {
        offset += chunk.byteLength
        yield chunk
      }
    } catch (error) {
      throw fileError('read', name, error)
    }
  }
  return { name, bytes: new ByteWindow(read(file?.createReadStream() ?? process.stdin)), fraction: () => size > 0 ? Math.min(1, offset / size) : undefined }
}
