import { createReadStream } from 'node:fs'
import { BULK } from '../common/defaults.js'
import { DrsError } from '../common/errors.js'
import { fileError, noSuchFile, quotePath, usageError } from '../node/errors.js'
import type { Bundle } from '../record/blocks.js'

let isStdinTaken = false

/** A whole file, or standard input for `-`. */
export async function readInput (path: string): Promise<Uint8Array> {
  if (path === '-' && isStdinTaken) throw usageError('Standard input can stand for only one file; name the other')
  isStdinTaken ||= path === '-'
  const chunks: Buffer[] = []
  let size = 0
  try {
    for await (const chunk of path === '-' ? process.stdin : createReadStream(path)) {
      size += chunk.byteLength
      if (size > BULK.maxInputBytes) break
      chunks.push(chunk)
    }
  } catch (error) {
    throw (error as NodeJS.ErrnoException).code === 'ENOENT' ? noSuchFile(path) : fileError('read', path, error)
  }
  if (size > BULK.maxInputBytes) throw new DrsError('ERR_VALUE_TOO_LARGE', `${nameOfInput(path)} has over ${BULK.maxInputBytes} bytes, too many for one record (maxValueBytes); store a link to it instead`)
  return new Uint8Array(Buffer.concat(chunks))
}

export function nameOfInput (path: string): string {
  return path === '-' ? 'Standard input' : quotePath(path)
}

export async function readBundle (path: string): Promise<Bundle> {
  const { bundleFromCar } = await import('../node/car.js')
  return bundleFromCar(await readInput(path), path)
}
