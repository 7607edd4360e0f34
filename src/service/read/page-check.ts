// Verifies the page that one replica has sent.
import { DrsError, isForgery, isOwnShortcoming } from '../../common/errors.js'
import { breathe } from '../../common/tasks.js'
import { malformed } from '../../network/wire/message.js'
import { isRevocation } from '../../record/revocation.js'
import { signatureThread } from '../../record/signature-thread.js'
import { copyOf } from '../items.js'
import type { RefusedBySlot } from './refused.js'
import type { Winners } from './winners.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Item } from '../../network/wire/shapes.js'
import type { RecordKey } from '../../record/key.js'
import type { Slot, VerifiedRecord } from '../../record/verified.js'
import type { Copy } from '../items.js'
import type { Uses } from '../shared.js'

export type PageCheckParts = Uses<'book' | 'offenders' | 'policy' | 'store' | 'verifier'>

export interface SentPage {
  items?: Item[]
  /** Its last slot, when more follow. */
  last?: Slot
  askedAt: number
}

export interface CheckedPage {
  copies: Map<Slot, Copy>
  refused: RefusedBySlot
}

// A page that is followed by more has at least this many signed entries or bytes, so that it cannot drag a read out.
const MIN_PAGE_ENTRIES = 100
const MIN_PAGE_BYTES = 65_536
// Records verified before other work, such as the next page's requests, gets a turn.
const RECORDS_A_TURN = 64
// The signatures of this many records take about as long as starting a thread for them.
const RECORDS_FOR_A_THREAD = 512
// How far that thread is kept ahead, which is also the most that a forged page can waste.
const RECORDS_AHEAD = 4 * RECORDS_A_TURN

export class PageCheck {
  constructor (
    private readonly parts: PageCheckParts,
    private readonly key: RecordKey,
    private readonly winners: Winners
  ) {}

  /** Adds the page's valid records to the winners. Undefined if no honest replica would have sent the page. */
  async verify (from: Peer, page: SentPage, after: Slot = ''): Promise<CheckedPage | undefined> {
    const { book, offenders, store } = this.parts
    const { items = [], last, askedAt } = page
    const isOwn = from === book.self
    const checked: CheckedPage = { copies: new Map(), refused: new Map() }
    const signed = { last: after, entries: 0, bytes: 0 }
    const admit = this.admitterOf(items)
    try {
      for (const [index, item] of items.entries()) {
        if (index % RECORDS_A_TURN === RECORDS_A_TURN - 1) await breathe()
        const [packed] = item
        let slot: Slot | undefined
        try {
          const copy = copyOf(await admit(index), item, askedAt)
          slot = copy.record.slot
          checked.copies.set(slot, copy)
          this.winners.add(copy)
        } catch (error) {
          if (!isForgery(error)) slot = await this.noteRefused(item, error, checked.refused)
          else if (isOwn) await store.purge(this.key.position)
          else throw error
        }
        if (slot == null || isOwn) continue
        const isInOrder = slot > signed.last && (last == null || slot <= last)
        if (!isInOrder) throw malformed('items')
        signed.last = slot
        signed.entries++
        signed.bytes += packed.byteLength
      }
    } catch (error) {
      // The rest of its page could be as costly and as false.
      offenders.blame(from, error)
      return undefined
    }
    const isFullEnough = last == null || signed.entries >= MIN_PAGE_ENTRIES || signed.bytes >= MIN_PAGE_BYTES
    return isOwn || isFullEnough ? checked : undefined
  }

  /** Gives a function to call with each index in turn. */
  private admitterOf (items: Item[]): (index: number) => Promise<VerifiedRecord> {
    const { policy } = this.parts
    if (items.length < RECORDS_FOR_A_THREAD) return index => policy.admit(items[index][0], this.key)
    const started: Array<Promise<VerifiedRecord>> = []
    return index => {
      const wanted = index % RECORDS_A_TURN === 0 ? index + RECORDS_AHEAD : 0
      for (const [packed] of items.slice(started.length, wanted)) {
        const admission = policy.admit(packed, this.key, signatureThread.verify)
        // Its failure is seen in its turn, or not at all if the page is given up before that.
        admission.catch(() => {})
        started.push(admission)
      }
      return started[index]
    }
  }

  /** Resolves with its slot, since a record that only this node's settings refuse still counts towards a full page. */
  private async noteRefused (item: Item, error: unknown, refused: RefusedBySlot): Promise<Slot | undefined> {
    const [packed, liveMs] = item
    const { policy, verifier } = this.parts
    let head
    try {
      head = await verifier.signedHeadOf(packed, this.key)
    } catch (cause) {
      if (isForgery(cause)) return undefined
    }
    const isWanted = head == null || policy.allows(head)
    if (head != null && isRevocation(head) && error instanceof DrsError) {
      // It counts as a marker too, and whoever signed it.
      refused.set(head.slot, { error, isLive: true, head })
    } else if (isWanted && isOwnShortcoming(error)) {
      refused.set(head?.slot ?? '', { error, isLive: liveMs > 0, head })
    }
    return head?.slot
  }
}
