import { createHash } from 'node:crypto'
import type { VirtualTime } from './time.js'

/** A hash of all that happens in a run, and when: each byte sent or stored, each call, answer and fault. */
export class Trace {
  private readonly hash = createHash('sha256')

  constructor (private readonly time: VirtualTime) {}

  add (what: string, bytes?: Uint8Array): void {
    this.hash.update(`${this.time.now} ${what} ${bytes?.byteLength}\n`)
    if (bytes != null) this.hash.update(bytes)
  }

  digest (): string {
    return this.hash.digest('hex')
  }
}
