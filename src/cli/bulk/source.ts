import { addAbortSignal } from 'node:stream'
import { ByteWindow } from '../../files/byte-window.js'
import { fileError } from '../../files/errors.js'
import type { Input } from '../input.js'

/** The file that is being imported. */
export interface Source {
  name: string
  bytes: ByteWindow
  /** How much has been read, from 0 to 1. Undefined for a pipe. */
  fraction(): number | undefined
}

export function sourceOf ({ name, stream, size }: Input, signal: AbortSignal): Source {
  let offset = 0
  const read = async function* (): AsyncGenerator<Uint8Array> {
    try {
      for await (const chunk of addAbortSignal(signal, stream)) {
        offset += chunk.byteLength
        yield chunk
      }
    } catch (error) {
      throw fileError('read', name, error)
    }
  }
  return { name, bytes: new ByteWindow(read()), fraction: () => size > 0 ? Math.min(1, offset / size) : undefined }
}
