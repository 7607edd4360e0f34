import { ROUTING } from '../../common/defaults.js'
import { systemRandomness } from '../../common/random.js'
import { Routine } from '../../common/tasks.js'
import { TokenBucket } from '../../common/token-bucket.js'
import { keyOfTopic, peerIn } from './records.js'
import { Sample } from './sample.js'
import type { Attachment } from './attachment.js'
import type { WatchEvent } from '../../service/interface.js'
import type { PeerInfo } from '@libp2p/interface'

interface Options {
  name: string
  maxPeers: number
  ttlMs: number
  onPeer(peer: PeerInfo): void
}

/** Follows one topic, and tells of its other peers: no more than `maxPeers` that are there at one time. */
export class Topic {
  private readonly sample: Sample
  /** Anyone can join and leave without end, and each time would cost the app a dial. */
  private readonly allowance: TokenBucket
  private readonly following: Routine
  private readonly telling: Routine
  private readonly reminding: Routine
  /** A sample of the first pages alone would be the same for every reader. */
  private hasSeenAll = false

  constructor (private readonly attachment: Attachment, private readonly options: Options) {
    const { farewells, hooks: { clock }, onError } = attachment
    const { maxPeers, ttlMs } = options
    this.sample = new Sample(maxPeers)
    this.allowance = new TokenBucket(ROUTING.peersPerSecond, Math.max(maxPeers, ROUTING.leastBurst))
    // Spread out, since the peers of a crowded topic may all have started together.
    const intervalMs = ROUTING.crowdedLookMs * (1 + systemRandomness.fraction())
    this.following = new Routine(clock, intervalMs, async () => this.follow(), error => {
      onError(error)
      this.following.soon(ROUTING.retryMs)
    })
    this.telling = new Routine(clock, intervalMs, () => this.tell(), onError)
    const remindMs = Math.min(ROUTING.remindMs, ttlMs / ROUTING.renewalsALife)
    this.reminding = new Routine(clock, remindMs, async () => this.remind(), onError)
    farewells.push(...[this.following, this.telling, this.reminding].map(routine => async () => routine.stop()))
  }

  start (): void {
    this.following.start(0)
    this.telling.start()
    this.reminding.start()
  }

  /** Ends only when the topic is crowded, since each of its peers would then be sent the renewals of all the others. */
  private async follow (): Promise<void> {
    const { signal, store } = this.attachment
    const present = new Set<string>()
    await this.attachment.ready()
    const onCaughtUp = (): void => {
      this.sample.retain(present)
      present.clear()
      this.hasSeenAll = true
      this.telling.soon()
      if (this.isCrowded) void events.return?.()
    }
    this.hasSeenAll = false
    const options = { id: '', changes: true, decryptWith: [], signal, onCaughtUp }
    const events = store.watch(keyOfTopic(this.options.name), options)[Symbol.asyncIterator]()
    for await (const event of { [Symbol.asyncIterator]: () => events }) {
      this.take(event)
      if (!this.hasSeenAll) present.add(event.record.signer.toString())
      else if (this.isCrowded) break
      else if (this.sample.hasNews) this.telling.soon()
    }
    this.tell()
    this.sample.forgetSpares()
  }

  private get isCrowded (): boolean {
    return this.sample.population > Math.max(ROUTING.crowd, this.options.maxPeers)
  }

  private take ({ type, record }: WatchEvent): void {
    if (record.signer.equals(this.attachment.app.peerId)) return
    const peer = type === 'add' || type === 'update' ? peerIn(record) : undefined
    if (peer == null || peer.multiaddrs.length === 0) this.sample.delete(record.signer.toString())
    else this.sample.set({ id: peer.id, multiaddrs: peer.multiaddrs })
  }

  private async remind (): Promise<void> {
    for (const peer of this.sample.told) await this.attachment.app.remind(peer)
  }

  private tell (): void {
    const { hooks: { clock }, signal } = this.attachment
    while (this.hasSeenAll && this.sample.hasNews && !signal.aborted) {
      const waitMs = this.allowance.waitMs(clock.now())
      if (waitMs > 0) return this.telling.soon(waitMs)
      this.allowance.take()
      this.options.onPeer(this.sample.take())
    }
  }
}
