import { open } from 'node:fs/promises'
import { BULK } from '../common/defaults.js'
import { DrsError } from '../common/errors.js'
import { fileError, noSuchFile, quotePath, usageError } from '../files/errors.js'
import type { Bundle } from '../record/blocks.js'
import type { Readable } from 'node:stream'

export interface Input {
  name: string
  stream: Readable
  /** 0 for a pipe. */
  size: number
}

let isStdinTaken = false

/** A file, or standard input for `-`. */
export async function openInput (path: string): Promise<Input> {
  if (path === '-') {
    if (isStdinTaken) throw usageError('Standard input can stand for only one file; name the other')
    isStdinTaken = true
    return { name: 'standard input', stream: process.stdin, size: 0 }
  }
  const file = await open(path).catch((error: NodeJS.ErrnoException) => {
    throw error.code === 'ENOENT' ? noSuchFile(path) : fileError('read', path, error)
  })
  return { name: path, size: (await file.stat()).size, stream: file.createReadStream() }
}

export async function readInput (path: string): Promise<Uint8Array> {
  const { stream } = await openInput(path)
  const chunks: Buffer[] = []
  let size = 0
  try {
    for await (const chunk of stream) {
      size += chunk.byteLength
      if (size > BULK.maxInputBytes) break
      chunks.push(chunk)
    }
  } catch (error) {
    throw fileError('read', path, error)
  }
  if (size > BULK.maxInputBytes) {
    const fault = `${nameOfInput(path)} has over ${BULK.maxInputBytes} bytes, too many for one record (maxValueBytes)`
    throw new DrsError('ERR_VALUE_TOO_LARGE', `${fault}; store a link to it instead`)
  }
  return new Uint8Array(Buffer.concat(chunks))
}

export function nameOfInput (path: string): string {
  return path === '-' ? 'Standard input' : quotePath(path)
}

export async function readBundle (path: string): Promise<Bundle> {
  const { bundleFromCar } = await import('../files/car.js')
  return bundleFromCar(await readInput(path), path)
}
