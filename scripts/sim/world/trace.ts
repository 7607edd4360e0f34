import { createHash } from 'node:crypto'
import type { VirtualTime } from './time.js'

const BUFFER_BYTES = 65_536
const HEADER_BYTES = 16
const MAX_BYTES_A_CHARACTER = 3
const NOTHING = new Uint8Array()

/** A hash of all that happens in a run, and when: each byte sent or stored, each call, answer and fault. */
export class Trace {
  private readonly hash = createHash('sha256')
  // Hashing each small event by itself would cost more than the event does.
  private buffer = Buffer.alloc(BUFFER_BYTES)
  private used = 0

  constructor (private readonly time: VirtualTime) {}

  add (what: string, bytes: Uint8Array = NOTHING): void {
    this.makeRoom(HEADER_BYTES + MAX_BYTES_A_CHARACTER * what.length + bytes.byteLength)
    const { buffer, used: start } = this
    const textBytes = buffer.write(what, start + HEADER_BYTES)
    buffer.writeDoubleBE(this.time.now, start)
    buffer.writeUInt32BE(textBytes, start + 8)
    buffer.writeUInt32BE(bytes.byteLength, start + 12)
    buffer.set(bytes, start + HEADER_BYTES + textBytes)
    this.used += HEADER_BYTES + textBytes + bytes.byteLength
  }

  digest (): string {
    this.flush()
    return this.hash.digest('hex')
  }

  private makeRoom (bytes: number): void {
    if (this.used + bytes > this.buffer.byteLength) this.flush()
    if (bytes > this.buffer.byteLength) this.buffer = Buffer.alloc(bytes)
  }

  private flush (): void {
    this.hash.update(this.buffer.subarray(0, this.used))
    this.used = 0
  }
}
