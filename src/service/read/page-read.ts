import { NETWORK } from '../../common/defaults.js'
import { hasCode, isForgery } from '../../common/errors.js'
import { fromHex } from '../../common/platform.js'
import { breathe, unlessAborted } from '../../common/tasks.js'
import { hasMajorityOf } from '../../network/routing/fan-out.js'
import { hashField, malformed, optional } from '../../network/wire/message.js'
import { ask } from '../ask.js'
import { copyOf, digestOfItems, readItems } from '../items.js'
import { Winners } from './winners.js'
import type { Context } from '../context.js'
import type { Copy, Item } from '../items.js'
import type { Operation } from '../operation.js'
import type { Question } from '../../network/routing/fan-out.js'
import type { Message } from '../../network/wire/message.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { RecordKey } from '../../record/key.js'
import type { Slot } from '../../record/verified.js'

/** What one replica holds in a page of slots. */
export interface View {
  copies: Map<Slot, Copy>
  /** The page's last slot, when more follow. */
  last?: Slot
}

interface Reply {
  items?: Item[]
  digest?: string
  last?: Slot
  askedAt: number
}

// A page that is followed by more has at least this many signed entries or bytes, so that a replica cannot drag a read out.
const MIN_PAGE_ENTRIES = 100
const MIN_PAGE_BYTES = 65_536
// Records verified before other work, such as the next page's requests, gets a turn.
const RECORDS_A_TURN = 64

function firstEnd (pages: Iterable<{ last?: Slot }>): Slot | undefined {
  return [...pages].map(({ last }) => last).filter(last => last != null).sort()[0]
}

/**
 * Reads one page of a key from its replicas and this node's own store. One replica sends the page, a second does
 * if it is small, and the rest send only its digest. Those whose digest differs are then asked for theirs.
 */
export class PageRead {
  readonly winners = new Winners()
  readonly views = new Map<Peer, View>()
  /** The replica set. */
  set: Peer[] = []
  private wasLeftInDoubt = false
  private replies?: Promise<Map<Peer, Reply>>
  private readonly sound: Array<{ reply: Reply, view: View }> = []

  constructor (private readonly context: Context, private readonly key: RecordKey, private readonly request: Message, private readonly operation: Pick<Operation, 'signal' | 'onProgress'>) {}

  /** Where the page ends: the point up to which every replica has spoken. Undefined on the last page. */
  get last (): Slot | undefined {
    return firstEnd(this.views.values())
  }

  /** Whether a replica has answered. This node alone counts only if it has no peers to miss. */
  get isAnswered (): boolean {
    const { network } = this.context
    const hasOthers = this.set.some(peer => peer !== network.book.self)
    return !network.isCutOff(this.set) && this.set.some(peer => this.views.has(peer) && (peer !== network.book.self || !hasOthers))
  }

  /** Whether too many replicas showed that they hold something else, and then fell silent before saying what. */
  get isInDoubt (): boolean {
    return this.wasLeftInDoubt && !hasMajorityOf(this.set, this.views)
  }

  /** Asks the replicas, once. Resolves with where the page will end if none of them has lied. */
  async gather (): Promise<Slot | undefined> {
    return firstEnd((await (this.replies ??= this.askAll())).values())
  }

  async run (): Promise<this> {
    const replies = await (this.replies ??= this.askAll())
    const briefs = new Map<string, Peer[]>()
    for (const [peer, reply] of replies) {
      if (reply.digest == null) await this.take(peer, reply)
      else if (briefs.get(reply.digest)?.push(peer) == null) briefs.set(reply.digest, [peer])
    }
    const differing = [...briefs].filter(([digest, peers]) => !this.share(digest, peers))
    if (differing.length > 0) await this.untilDeadline(Promise.all(differing.map(async ([digest, peers]) => this.resolveDigest(digest, peers))))
    return this
  }

  /**
   * After a filtered read: asks each replica what it holds in the winners' slots that it did not return, since it
   * may hold a newer record that does not match.
   */
  async confirm (slots: Slot[]): Promise<void> {
    const unconfirmed = new Set(this.views.keys())
    await this.untilDeadline(Promise.all([...this.views].map(async ([peer, { copies }]) => {
      try {
        for (let doubtful = slots.filter(slot => !copies.has(slot)).sort(); doubtful.length > 0;) {
          const asked = doubtful.slice(0, NETWORK.pageEntries)
          const reply = await this.fetch(peer, { op: 'fetch', slots: asked.map(fromHex) })
          if (await this.verify(peer, reply) == null) return
          doubtful = doubtful.filter(slot => slot > (reply.last != null && reply.last >= asked[0] ? reply.last : asked[asked.length - 1]))
        }
        unconfirmed.delete(peer)
      } catch (error) {
        this.noteFailure(error)
      }
    })))
    for (const peer of unconfirmed) this.views.delete(peer)
  }

  private async askAll (): Promise<Map<Peer, Reply>> {
    const { network } = this.context
    const { self } = network.book
    const { signal, onProgress } = this.operation
    const requests = [this.request, Object.assign({ most: NETWORK.spareCopyBytes }, this.request), Object.assign({ most: 0 }, this.request)]
    const { set, answers } = await network.fanOut<Reply>(this.key, {
      ask: (peer, sum, turn) => this.fetch(peer, requests[peer === self ? 0 : Math.min(turn, 2)], sum),
      waitFor: 'most',
      signal,
      onProgress: onProgress as Question<Reply>['onProgress']
    })
    this.set = set
    if (!answers.has(self)) await this.fetch(self, this.request).then(reply => answers.set(self, reply), this.context.onError)
    return answers
  }

  private async untilDeadline (work: Promise<unknown>): Promise<void> {
    await unlessAborted(work, this.operation.signal).catch(error => {
      if (!hasCode(error, 'ERR_TIMEOUT')) throw error
      this.noteFailure(error)
    })
  }

  private noteFailure (error: unknown): void {
    this.wasLeftInDoubt ||= hasCode(error, 'ERR_TIMEOUT', 'ERR_UNREACHABLE')
  }

  private async fetch (peer: Peer, request: Message, sum?: number): Promise<Reply> {
    const askedAt = this.context.clock.now()
    // This node's own store answers even after the deadline.
    const reply = await ask(this.context, peer, this.key, request, peer === this.context.network.book.self ? this.context.signal : this.operation.signal, sum)
    try {
      const last = optional(reply.last, hashField, 'last')
      if (reply.items === undefined && request.most !== undefined) return { digest: hashField(reply.digest, 'digest'), last, askedAt }
      return { items: readItems(reply.items), last, askedAt }
    } catch (error) {
      this.context.network.blame(peer, error)
      throw error
    }
  }

  /** Gives `peers` the view that has been verified under this digest, if there is one. */
  private share (digest: string, peers: Peer[]): boolean {
    const known = this.sound.find(({ reply }) => (reply.digest ??= digestOfItems(reply.items ?? [], reply.last != null)) === digest)
    if (known == null) return false
    for (const peer of peers.filter(peer => !this.views.has(peer))) this.views.set(peer, known.view)
    return true
  }

  private async resolveDigest (digest: string, peers: Peer[]): Promise<void> {
    const askInFull = async (peer: Peer): Promise<void> => this.fetch(peer, this.request).then(async reply => this.take(peer, reply), error => this.noteFailure(error))
    await askInFull(peers[0])
    // It failed or changed its story, and others who claim the same may be stalling too.
    if (!this.share(digest, peers)) await Promise.all(peers.slice(1).map(askInFull))
  }

  private async take (peer: Peer, reply: Reply): Promise<void> {
    const copies = await this.verify(peer, reply, optional(this.request.after, hashField, 'after'))
    // A forger has no say in where the page ends, and is not worth repairing.
    if (copies == null) return
    const view = { copies, last: reply.last }
    this.views.set(peer, view)
    this.sound.push({ reply, view })
  }

  /** Adds the page's valid records to the winners. Undefined if the page is not one that an honest replica would send. */
  private async verify (peer: Peer, { items = [], last, askedAt }: Reply, after: Slot = ''): Promise<Map<Slot, Copy> | undefined> {
    const { network, policy, store, verifier } = this.context
    const isOwn = peer === network.book.self
    const copies = new Map<Slot, Copy>()
    const signed = { last: after, entries: 0, bytes: 0 }
    try {
      for (const [index, item] of items.entries()) {
        if (index % RECORDS_A_TURN === RECORDS_A_TURN - 1) await breathe()
        let slot: Slot | undefined
        try {
          const copy = copyOf(await policy.admit(item[0], this.key), item, askedAt)
          slot = copy.record.slot
          copies.set(slot, copy)
          this.winners.add(copy)
        } catch (error) {
          if (isForgery(error) && !isOwn) throw error
          if (isForgery(error)) await store.purge(this.key.position)
          slot = last == null ? undefined : await verifier.signedSlotOf(item[0], this.key)
        }
        if (slot == null || isOwn) continue
        if (slot <= signed.last || (last != null && slot > last)) throw malformed('items')
        signed.last = slot
        signed.entries++
        signed.bytes += item[0].byteLength
      }
    } catch (error) {
      // The rest of its page could be as costly and as false.
      network.blame(peer, error)
      return undefined
    }
    return isOwn || last == null || signed.entries >= MIN_PAGE_ENTRIES || signed.bytes >= MIN_PAGE_BYTES ? copies : undefined
  }
}
