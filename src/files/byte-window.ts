/** Looks ahead in a stream of bytes, and holds only what has been asked for and not yet skipped. */
export class ByteWindow {
  private readonly chunks: AsyncGenerator<Uint8Array>
  private held: Buffer = Buffer.alloc(0)

  constructor (chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>) {
    this.chunks = (async function* () { yield* chunks })()
  }

  /** The next `length` bytes, or fewer at the end. */
  async peek (length: number): Promise<Buffer> {
    const parts: Uint8Array[] = [this.held]
    for (let size = this.held.byteLength; size < length;) {
      const { done, value } = await this.chunks.next()
      if (done === true) break
      parts.push(value)
      size += value.byteLength
    }
    if (parts.length > 1) this.held = Buffer.concat(parts)
    return this.held.subarray(0, length)
  }

  /** Drops bytes that `peek` has returned. */
  skip (length: number): void {
    this.held = this.held.subarray(length)
  }

  /** All that has not been skipped. */
  async* rest (): AsyncGenerator<Uint8Array> {
    try {
      yield this.held
      yield* this.chunks
    } finally {
      await this.close()
    }
  }

  async close (): Promise<void> {
    await this.chunks.return(undefined)
  }
}
