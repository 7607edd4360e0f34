// A frame is a varint length, then a dag-cbor list of messages.
import * as dagCbor from '@ipld/dag-cbor'
import { varint } from 'multiformats'
import { decodeCanonical, isMap } from '../../common/cbor.js'
import { NETWORK } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { allocate, defer } from '../../common/platform.js'
import type { Message } from './message.js'
import type { ByteStream } from '../libp2p/transport.js'
import type { StreamMessageEvent } from '@libp2p/interface'

export interface Traffic {
  bytesSent: number
  bytesReceived: number
}

const EMPTY = new Uint8Array(0)
const MAX_PREFIX_BYTES = 5
const MAX_LIST_HEAD_BYTES = 2
// What a list head of two bytes can count.
const MAX_MESSAGES_SENT = 255
const DECODED_ITEM_BYTES = 64
const BOUNDS = { code: 'ERR_PROTOCOL', maxDepth: NETWORK.maxFrameDepth, maxItems: NETWORK.maxItemsPerFrame } as const

function tooLarge (maxFrameBytes: number): DrsError {
  return new DrsError('ERR_FRAME_TOO_LARGE', `A frame is over the limit of ${maxFrameBytes} bytes (maxFrameBytes)`)
}

function isMessageList (value: unknown): value is Message[] {
  return Array.isArray(value) && value.length > 0 && value.length <= NETWORK.maxMessagesPerFrame && value.every(isMap)
}

export function encodeMessage (message: Message, maxFrameBytes: number): Uint8Array {
  const bytes = dagCbor.encode(message)
  if (bytes.byteLength + MAX_LIST_HEAD_BYTES > maxFrameBytes) throw tooLarge(maxFrameBytes)
  return bytes
}

/** Holds arriving bytes in one buffer, however finely they were cut, and decodes a frame only when asked. */
export class FrameReader {
  private buffer: Uint8Array = EMPTY
  private start = 0
  private end = 0
  /** Roughly the memory that the last frame takes, now that it is decoded. */
  lastFrameWeight = 0

  constructor (private readonly maxFrameBytes: number, private readonly traffic: Traffic) {}

  get bufferedBytes (): number {
    return this.end - this.start
  }

  push ({ data }: Pick<StreamMessageEvent, 'data'>): void {
    const chunk = data.subarray()
    this.traffic.bytesReceived += chunk.byteLength
    if (this.bufferedBytes === 0) {
      this.buffer = chunk
      this.start = 0
      this.end = chunk.byteLength
      return
    }
    if (this.end + chunk.byteLength > this.buffer.byteLength) {
      const grown = allocate(2 * (this.bufferedBytes + chunk.byteLength))
      grown.set(this.buffer.subarray(this.start, this.end))
      this.buffer = grown
      this.end = this.bufferedBytes
      this.start = 0
    }
    this.buffer.set(chunk, this.end)
    this.end += chunk.byteLength
  }

  /** The next frame's messages, or undefined until it is whole. An oversized frame is refused by its prefix. */
  next (): Message[] | undefined {
    let length = 0
    let body = this.start
    for (let shift = 1; ; shift *= 128) {
      if (body === this.end) return undefined
      const byte = this.buffer[body++]
      length += (byte & 0x7f) * shift
      if (length > this.maxFrameBytes || body - this.start > MAX_PREFIX_BYTES) throw tooLarge(this.maxFrameBytes)
      if (byte < 0x80) break
    }
    if (body + length > this.end) return undefined
    const frame = this.buffer.subarray(body, body + length)
    this.start = body + length
    if (this.bufferedBytes === 0) this.buffer = EMPTY

    const { value, items } = decodeCanonical(frame, BOUNDS)
    this.lastFrameWeight = length + DECODED_ITEM_BYTES * items
    if (!isMessageList(value)) {
      throw new DrsError('ERR_PROTOCOL', `A frame must be a list of 1 to ${NETWORK.maxMessagesPerFrame} maps`)
    }
    return value
  }
}

/** Sends the messages that have gathered in one frame, when `schedule` calls back. */
export class FrameWriter {
  private messages: Uint8Array[] = []
  private bytes = 0

  constructor (
    private readonly stream: ByteStream,
    private readonly maxFrameBytes: number,
    private readonly traffic: Traffic,
    private readonly schedule = defer
  ) {}

  get unsentBytes (): number {
    return this.bytes + this.stream.writeBufferLength
  }

  send (message: Uint8Array): void {
    // A frame of several messages stays within the receiver's count of items, since each takes a byte or more.
    const roomBytes = Math.min(this.maxFrameBytes, NETWORK.maxItemsPerFrame) - MAX_LIST_HEAD_BYTES
    if (this.bytes + message.byteLength > roomBytes || this.messages.length === MAX_MESSAGES_SENT) this.flush()
    if (this.messages.push(message) === 1) this.schedule(this.flush)
    this.bytes += message.byteLength
  }

  private readonly flush = (): void => {
    const { messages, bytes } = this
    this.messages = []
    this.bytes = 0
    if (messages.length === 0 || this.stream.writeStatus !== 'writable') return

    const listHead = messages.length < 24 ? [0x80 + messages.length] : [0x98, messages.length]
    const length = listHead.length + bytes
    let offset = varint.encodingLength(length)
    const frame = varint.encodeTo(length, allocate(offset + length))
    for (const byte of listHead) frame[offset++] = byte
    for (const message of messages) {
      frame.set(message, offset)
      offset += message.byteLength
    }
    this.traffic.bytesSent += frame.byteLength
    try {
      this.stream.send(frame)
    } catch (error) {
      this.stream.abort(error as Error)
    }
  }
}
