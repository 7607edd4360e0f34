import type { Links } from './links.js'
import type { Socket, SocketOwner } from './socket.js'
import type { ByteStream } from '../../../dist/network/libp2p/transport.js'

type Listener = (event: { data?: Uint8Array }) => void

// Yamux's first window.
const WINDOW_BYTES = 262_144
const SPLIT_CHANCE = 0.02

/** One end of a stream on a connection. It has libp2p's states and events, as far as the network layer uses them. */
export class SimulatedStream {
  status: ByteStream['status'] = 'open'
  readStatus: ByteStream['readStatus'] = 'readable'
  writeStatus: ByteStream['writeStatus'] = 'writable'
  remoteWriteStatus: ByteStream['remoteWriteStatus'] = 'writable'
  private far!: SimulatedStream
  private readonly listeners = new Map<string, Listener[]>()
  private readonly unread: Uint8Array[] = []
  /** Sent, and not yet read at the far end. */
  private bytesUnderWay = 0

  private constructor (private readonly socket: Socket<SocketOwner>, private readonly links: Links) {
    socket.closeListeners.add(this.onReset)
  }

  static pair (socket: Socket<SocketOwner>, links: Links): [near: SimulatedStream, far: SimulatedStream] {
    const [near, far] = [new SimulatedStream(socket, links), new SimulatedStream(socket.far, links)]
    near.far = far
    far.far = near
    return [near, far]
  }

  get writeBufferLength (): number {
    return Math.max(0, this.bytesUnderWay - WINDOW_BYTES)
  }

  addEventListener (type: string, listener: Listener): void {
    this.listeners.set(type, [...this.listeners.get(type) ?? [], listener])
  }

  send (data: Uint8Array): boolean {
    if (this.writeStatus !== 'writable') throw new Error('The stream is not writable')
    const { random, trace } = this.links
    const { owner, far } = this.socket
    trace.add(`${owner.site.name} sends to ${far.owner.site.name}`, data)
    this.bytesUnderWay += data.byteLength
    // Now and then a frame comes in two parts, so that a fault can fall between them.
    const cut = random.chance(SPLIT_CHANCE) ? random.below(data.byteLength) : 0
    for (const part of cut === 0 ? [data] : [data.subarray(0, cut), data.subarray(cut)]) {
      this.socket.send(() => this.far.receive(part))
    }
    return this.writeBufferLength === 0
  }

  pause (): void {
    this.readStatus = 'paused'
  }

  resume (): void {
    this.readStatus = 'readable'
    this.read()
  }

  /** Ends only the writing. */
  async close (): Promise<void> {
    if (this.writeStatus !== 'writable') return
    this.writeStatus = 'closed'
    this.socket.send(() => this.far.onRemoteCloseWrite())
    if (this.remoteWriteStatus === 'closed') this.end('closed')
  }

  abort (): void {
    if (this.status !== 'open') return
    this.socket.send(this.far.onReset)
    this.end('aborted')
  }

  private readonly onReset = (): void => this.end('reset')

  private onRemoteCloseWrite (): void {
    if (this.status !== 'open') return
    this.remoteWriteStatus = 'closed'
    this.emit('remoteCloseWrite')
    if (this.writeStatus === 'closed') this.end('closed')
  }

  private end (status: ByteStream['status']): void {
    if (this.status !== 'open') return
    this.status = status
    this.readStatus = this.writeStatus = this.remoteWriteStatus = 'closed'
    this.socket.closeListeners.delete(this.onReset)
    this.emit('close')
  }

  private receive (data: Uint8Array): void {
    this.unread.push(data)
    this.read()
  }

  private read (): void {
    while (this.readStatus === 'readable' && this.unread.length > 0) {
      const data = this.unread.shift() as Uint8Array
      const sender = this.far
      const wasHeldBack = sender.writeBufferLength > 0
      sender.bytesUnderWay -= data.byteLength
      if (wasHeldBack && sender.writeBufferLength === 0) this.socket.send(() => sender.onDrained())
      this.emit('message', data)
    }
  }

  private onDrained (): void {
    this.emit('drain')
    this.emit('idle')
  }

  private emit (type: string, data?: Uint8Array): void {
    for (const listener of this.listeners.get(type) ?? []) listener({ data })
  }
}
