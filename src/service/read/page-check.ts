// Verifies the page that one replica has sent.
import { isForgery } from '../../common/errors.js'
import { breathe } from '../../common/tasks.js'
import { malformed } from '../../network/wire/message.js'
import { copyOf } from '../items.js'
import type { Winners } from './winners.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Item } from '../../network/wire/shapes.js'
import type { Packed } from '../../record/bundle.js'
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
  async verify (from: Peer, page: SentPage, after: Slot = ''): Promise<Map<Slot, Copy> | undefined> {
    const { book, offenders, policy } = this.parts
    const { items = [], last, askedAt } = page
    const isOwn = from === book.self
    const copies = new Map<Slot, Copy>()
    const signed = { last: after, entries: 0, bytes: 0 }
    try {
      for (const [index, item] of items.entries()) {
        if (index % RECORDS_A_TURN === RECORDS_A_TURN - 1) await breathe()
        const [packed] = item
        let slot: Slot | undefined
        try {
          const copy = copyOf(await policy.admit(packed, this.key), item, askedAt)
          slot = copy.record.slot
          copies.set(slot, copy)
          this.winners.add(copy)
        } catch (error) {
          slot = await this.slotOfRefused(packed, error, isOwn, page)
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
    return isOwn || isFullEnough ? copies : undefined
  }

  /** A record that only this node's settings refuse still counts towards a full page. A peer's forgery is thrown. */
  private async slotOfRefused (
    packed: Packed,
    error: unknown,
    isOwn: boolean,
    page: SentPage
  ): Promise<Slot | undefined> {
    const { store, verifier } = this.parts
    if (isForgery(error)) {
      if (!isOwn) throw error
      await store.purge(this.key.position)
    }
    return page.last == null ? undefined : verifier.signedSlotOf(packed, this.key)
  }
}
