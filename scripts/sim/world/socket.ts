import { MINUTE, SECOND } from './time.js'
import type { Links, Site } from './links.js'
import type { Process } from './process.js'
import type { Task } from './time.js'

export interface SocketOwner {
  site: Site
  process: Process
}

interface Manner {
  /** It is not sent again if the path drops it. */
  once?: boolean
  /** It takes no time, and overtakes earlier packets. */
  isInstant?: boolean
}

const FIRST_RETRY_MS = 200
const MAX_RETRY_MS = 30 * SECOND
/** libp2p's TCP transport ends a socket on which nothing has moved for this long. */
export const SOCKET_TIMEOUT_MS = 2 * MINUTE

/** One end of a TCP connection. What it sends arrives in order, however late, or the connection ends. */
export class Socket<Owner extends SocketOwner> {
  far!: Socket<Owner>
  isOpen = true
  /** Set on both ends when something on the path has forgotten the connection, and drops its packets. */
  isBlackHole = false
  /** Called when this end closes, in the order in which they were added. */
  readonly closeListeners = new Set<(error: Error) => void>()
  private lastArrival = 0
  /** Packets that the path has dropped, waiting to be sent again. */
  private readonly unacknowledged: Task[] = []

  private constructor (readonly owner: Owner, private readonly links: Links) {}

  static pair<Owner extends SocketOwner> (dialler: Owner, listener: Owner, links: Links): Socket<Owner> {
    const [near, far] = [new Socket(dialler, links), new Socket(listener, links)]
    near.far = far
    far.far = near
    return near
  }

  /** `packet` is what the far process does on its arrival. */
  send (packet: Task, manner?: Manner): void {
    if (this.isOpen) this.transmit(() => this.deliver(packet), manner)
  }

  /** One round trip. `answer` runs in the far process. */
  async request<Answer> (answer: () => Answer, manner?: Manner): Promise<Answer> {
    if (!this.isOpen) throw new Error('The connection is closed')
    return new Promise((resolve, reject) => {
      this.closeListeners.add(reject)
      this.send(() => {
        const answered = answer()
        this.far.send(() => {
          this.closeListeners.delete(reject)
          resolve(answered)
        }, manner)
      }, manner)
    })
  }

  /** Closes this end, and tells the other if the path lets it. */
  abort (error: Error): void {
    if (!this.isOpen) return
    this.sendReset()
    this.close(error)
  }

  /** What the system does for a process that has died. */
  sendReset (): void {
    const { far } = this
    this.transmit(() => far.owner.process.run(() => far.close(new Error('read ECONNRESET'))), { once: true })
  }

  /** Closes this end without a word. */
  close (error: Error): void {
    if (!this.isOpen) return
    this.isOpen = false
    for (const listener of this.closeListeners) listener(error)
    this.closeListeners.clear()
  }

  private get isBlocked (): boolean {
    return this.isBlackHole || this.links.isBlocked(this.owner.site, this.far.owner.site)
  }

  private transmit (onArrival: Task, { once = false, isInstant = false }: Manner = {}): void {
    const { time } = this.links
    const delayMs = this.links.delayMs(this.owner.site, this.far.owner.site)
    if (!isInstant) this.lastArrival = Math.max(this.lastArrival, time.now + delayMs)
    time.at(isInstant ? time.now : this.lastArrival, () => {
      if (this.unacknowledged.length === 0 && !this.isBlocked) return onArrival()
      if (!once && this.unacknowledged.push(onArrival) === 1) this.retry(FIRST_RETRY_MS, time.now + SOCKET_TIMEOUT_MS)
    })
  }

  private retry (waitMs: number, giveUpAt: number): void {
    const { time } = this.links
    const { process } = this.owner
    time.after(waitMs, () => {
      if (!this.isOpen || !process.isAlive) return
      if (!this.isBlocked) return this.resend()
      if (time.now < giveUpAt) return this.retry(Math.min(2 * waitMs, MAX_RETRY_MS), giveUpAt)
      process.run(() => this.close(new Error('write ETIMEDOUT')))
    })
  }

  /** Each in an event of its own. Newer packets queue behind them until the last has gone. */
  private resend (): void {
    const onArrival = this.unacknowledged.shift() as Task
    if (this.unacknowledged.length > 0) this.links.time.after(0, () => this.resend())
    onArrival()
  }

  private deliver (packet: Task): void {
    const { far } = this
    // A machine answers a packet for a connection that it no longer has with a reset.
    if (!far.isOpen || !far.owner.process.isAlive) return far.sendReset()
    far.owner.process.run(() => far.isOpen && packet())
  }
}
