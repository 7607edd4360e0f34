import { cacheOf } from '../common/cache.js'
import { DNS } from '../common/defaults.js'
import { DrsError } from '../common/errors.js'
import { TokenBucket } from '../common/token-bucket.js'
import { readQuery, refusalOf, writeReply } from './packets.js'
import type { Carrier, Query } from './packets.js'
import type { Reply, Zone } from './zone.js'
import type { Clock } from '../common/clock.js'

interface Parts {
  clock: Clock
  zone: Zone
  /** From one address. */
  queriesPerSecond: number
  onError(error: unknown): void
  /** Told how each message ended: the code of its reply, `malformed` or `limited`. */
  onOutcome(outcome: string): void
}

/** Turns a message into its reply, within the rates. */
export class Responder {
  private readonly byAddress = cacheOf<string, TokenBucket>(DNS.rememberedAddresses)
  private readonly overall: TokenBucket
  private waiting = 0

  constructor (private readonly parts: Parts) {
    const overallRate = DNS.busiestAddresses * parts.queriesPerSecond
    this.overall = new TokenBucket(overallRate, overallRate)
  }

  /** Undefined for a message that gets no reply. */
  async respond (message: Buffer, address: string, carrier: Carrier): Promise<Buffer | undefined> {
    const { clock, onOutcome } = this.parts
    const buckets = [this.bucketOf(address), this.overall]
    const isLimited = buckets.some(bucket => bucket.waitMs(clock.now()) > 0)
    // The sender of a datagram may be forged, so it gets nothing at all.
    if (isLimited && carrier === 'udp') return void onOutcome('limited')
    if (!isLimited) buckets.forEach(bucket => bucket.take())

    const query = readQuery(message)
    if (query == null) return void onOutcome('malformed')
    const reply: Reply = isLimited ? { code: 'REFUSED' } : refusalOf(query) ?? await this.answer(query)
    const bytes = writeReply(query, reply, carrier)
    // A large reply counts as several, which bounds the traffic that a forged sender can aim at another.
    buckets.forEach(bucket => bucket.take(Math.floor(bytes.length / DNS.bytesAQuery)))
    onOutcome(isLimited ? 'limited' : reply.code)
    return bytes
  }

  private async answer ({ question }: Query): Promise<Reply> {
    if (this.waiting >= DNS.maxWaitingQueries) return { code: 'SERVFAIL' }
    this.waiting++
    try {
      return await this.parts.zone.answer(question)
    } catch (error) {
      if (!(error instanceof DrsError)) this.parts.onError(error)
      return { code: 'SERVFAIL' }
    } finally {
      this.waiting--
    }
  }

  private bucketOf (address: string): TokenBucket {
    const { queriesPerSecond } = this.parts
    const bucket = this.byAddress.get(address) ?? new TokenBucket(queriesPerSecond, queriesPerSecond)
    this.byAddress.set(address, bucket)
    return bucket
  }
}
