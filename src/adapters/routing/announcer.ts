import PQueue from 'p-queue'
import { RECORDS, ROUTING } from '../../common/defaults.js'
import { hasCode } from '../../common/errors.js'
import { Routine, unlessAborted, withTimeout } from '../../common/tasks.js'
import { mayPass } from '../../common/trouble.js'
import { ignoreAdvice } from '../../service/advice.js'
import { announcementOf } from './records.js'
import type { Attachment } from './attachment.js'
import type { MultihashDigest } from 'multiformats/hashes/interface'

interface Options {
  keyOf(name: string): MultihashDigest
  ttlMs: number
  /** Whether the peer is announced even while it has no address. */
  needsNoAddress?: boolean
}

/**
 * Keeps this peer's record alive under a set of names, and withdraws them all when the node stops. The store's
 * `keepAlive` would not do: it renews a value as it was, and goes on after a restart whatever the app then wants.
 */
export class Announcer {
  private readonly wanted = new Set<string>()
  /** The names under which a record may be stored. */
  private readonly written = new Set<string>()
  /** Names to withdraw that this run has not announced. One that crashed may have. */
  private readonly unknown = new Set<string>()
  /** The names whose records may not be as they should. */
  private readonly due = new Set<string>()
  /** The last write to each name, while it is under way. */
  private readonly writes = new Map<string, Promise<void>>()
  private readonly renewing: Routine
  private readonly writing: Routine
  private lastSaid: string
  private isReady = false

  constructor (private readonly attachment: Attachment, private readonly options: Options) {
    const { app, farewells, hooks: { clock }, onError, signal } = attachment
    const intervalMs = options.ttlMs / ROUTING.renewalsALife
    this.renewing = new Routine(clock, intervalMs, () => this.announce(this.wanted), onError)
    this.writing = new Routine(clock, intervalMs, async () => this.writeDue(), onError)
    this.lastSaid = JSON.stringify(announcementOf(app))
    app.onChange(() => this.onChange(), signal)
    farewells.push(async () => this.withdrawAll())
    this.renewing.start()
    this.writing.start()
  }

  /** In the background. */
  announce (names: Iterable<string>, delayMs = 0): void {
    for (const name of names) {
      this.wanted.add(name)
      this.due.add(name)
    }
    this.writing.soon(delayMs)
  }

  /** Resolves once the record is stored. After a failure it goes on trying. */
  async add (name: string, signal?: AbortSignal): Promise<void> {
    this.wanted.add(name)
    await unlessAborted(this.write(name, this.attachment.signal), signal)
  }

  async remove (name: string, signal?: AbortSignal): Promise<void> {
    if (this.wanted.delete(name)) this.written.add(name)
    else if (!this.written.has(name)) this.unknown.add(name)
    await unlessAborted(this.write(name, this.attachment.signal), signal)
  }

  private onChange (): void {
    const said = JSON.stringify(announcementOf(this.attachment.app))
    if (said === this.lastSaid) return
    this.lastSaid = said
    this.announce(this.wanted, ROUTING.changeDelayMs)
  }

  private async writeDue (): Promise<void> {
    if (!this.isReady) await this.attachment.ready()
    this.isReady = true
    await this.writeEach([...this.due], this.attachment.signal)
  }

  private async writeEach (names: string[], signal: AbortSignal): Promise<void> {
    const writes = names.map(name => async () => {
      if (!signal.aborted) await this.write(name, signal).catch(this.attachment.onError)
    })
    await new PQueue({ concurrency: ROUTING.writesInFlight }).addAll(writes)
  }

  /** One at a time for each name, so that a renewal cannot come after the withdrawal that it began before. */
  private async write (name: string, signal: AbortSignal): Promise<void> {
    const write = Promise.resolve(this.writes.get(name)).then(async () => this.bringInLine(name, signal))
    const ended = write.catch(error => {
      if (!mayPass(error)) return
      this.due.add(name)
      this.writing.soon(Math.min(ROUTING.retryMs, this.options.ttlMs / 10))
    }).finally(() => {
      if (this.writes.get(name) === ended) this.writes.delete(name)
    })
    this.writes.set(name, ended)
    return write
  }

  private async bringInLine (name: string, signal: AbortSignal): Promise<void> {
    const { attachment: { app, store }, options: { keyOf, needsNoAddress = false, ttlMs } } = this
    this.due.delete(name)
    signal.throwIfAborted()
    if (this.unknown.has(name) && await this.mayBeStored(name, signal)) this.written.add(name)
    this.unknown.delete(name)
    const value = announcementOf(app)
    try {
      if (this.wanted.has(name) && (needsNoAddress || value.addrs.length > 0)) {
        this.written.add(name)
        // A time to live runs from its receipt, so clocks need not agree. The end bounds how late it can be put again.
        await store.publish(keyOf(name), value, { ttlMs, expiresInMs: ttlMs + RECORDS.clockSkewMs, signal })
      } else if (this.written.has(name)) {
        await store.delete(keyOf(name), { signal, onProgress: ignoreAdvice })
        this.written.delete(name)
      }
    } catch (error) {
      // Another service of this node has written the same slot since.
      if (!hasCode(error, 'ERR_SUPERSEDED')) throw error
    }
  }

  /** A read is cheaper for the network than a tombstone for nothing. */
  private async mayBeStored (name: string, signal: AbortSignal): Promise<boolean> {
    const { app, store } = this.attachment
    const own = { id: '', signer: app.peerId, strict: true, signal }
    return await store.resolve(this.options.keyOf(name), own) != null
  }

  /** What cannot be withdrawn in time lapses by itself. */
  private async withdrawAll (): Promise<void> {
    const { hooks: { clock }, store } = this.attachment
    this.wanted.clear()
    await Promise.all([this.renewing.stop(), this.writing.stop()])
    if (this.written.size === 0 || store.status().state === 'cut-off') return
    await withTimeout(clock, ROUTING.withdrawalMs, undefined, async signal => this.writeEach([...this.written], signal))
  }
}
