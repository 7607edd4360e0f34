// Verifies the page that one replica has sent.
import { isForgery, isOwnShortcoming } from '../../common/errors.js'
import { breathe } from '../../common/tasks.js'
import { malformed } from '../../network/wire/message.js'
import { copyOf } from '../items.js'
import type { RefusedBySlot } from './refused.js'
import type { Winners } from './winners.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Item } from '../../network/wire/shapes.js'
import type { RecordKey } from '../../record/key.js'
import type { Slot } from '../../record/verified.js'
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

export class PageCheck {
  constructor (
    private readonly parts: PageCheckParts,
    private readonly key: RecordKey,
    private readonly winners: Winners
  ) {}

  /** Adds the page's valid records to the winners. Undefined if no honest replica would have sent the page. */
  async verify (from: Peer, page: SentPage, after: Slot = ''): Promise<CheckedPage | undefined> {
    const { book, offenders, policy, store } = this.parts
    const { items = [], last, askedAt } = page
    const isOwn = from === book.self
    const checked: CheckedPage = { copies: new Map(), refused: new Map() }
    const signed = { last: after, entries: 0, bytes: 0 }
    try {
      for (const [index, item] of items.entries()) {
        if (index % RECORDS_A_TURN === RECORDS_A_TURN - 1) await breathe()
        const [packed] = item
        let slot: Slot | undefined
        try {
          const copy = copyOf(await policy.admit(packed, this.key), item, askedAt)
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
    if (isWanted && isOwnShortcoming(error)) refused.set(head?.slot ?? '', { error, isLive: liveMs > 0, head })
    return head?.slot
  }
}
