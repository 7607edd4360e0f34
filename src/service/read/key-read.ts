import { DrsError, hasCode, unreadableError } from '../../common/errors.js'
import { untilSure } from '../../network/routing/patience.js'
import { vet } from '../revoke/vetting.js'
import { PageRead } from './page-read.js'
import { requestFor } from './part.js'
import { leastCertain, unreachableError } from './reading.js'
import type { OtherStores } from './other-stores.js'
import type { PageReadParts } from './page-read.js'
import type { Part } from './part.js'
import type { Reading } from './reading.js'
import type { Patience } from '../../network/routing/patience.js'
import type { RequestOf } from '../../network/wire/requests.js'
import type { RecordKey } from '../../record/key.js'
import type { Slot } from '../../record/verified.js'
import type { Copy } from '../items.js'
import type { Operation } from '../operation.js'
import type { Vetted, VettingParts } from '../revoke/vetting.js'
import type { ReadRepair } from '../upkeep/read-repair.js'

export interface KeyReadParts extends PageReadParts, VettingParts {
  otherStores: OtherStores
  readRepair: ReadRepair
}

// A key may have far more tombstones and markers than records.
const DEAD_SLOTS_A_RECORD = 100

interface Attempt extends Pick<Reading, 'copies' | 'certainty'> {
  page: PageRead
  last?: Slot
}

/** One read of a key, page by page. It merges what the replicas, this node and any further stores hold. */
export class KeyRead {
  isDone = false
  /** Tombstones and markers count for little, and an empty page as one, so that replicas cannot drag a read out. */
  slotsFound = 0
  private readonly request: RequestOf<'fetch'>
  private readonly isFiltered: boolean
  /** The last slot of the page before. Empty on the first. */
  private after: Slot = ''
  private ahead?: { after: Slot, page: PageRead }
  private consulted?: Promise<Copy[]>
  private wasAnswered = false

  constructor (
    private readonly parts: KeyReadParts,
    private readonly key: RecordKey,
    part: Part,
    private readonly options: { readsAhead: boolean, patience: Patience }
  ) {
    this.request = requestFor(part)
    this.isFiltered = this.request.prefix != null || this.request.where != null
  }

  async nextPage (operation: Operation): Promise<Reading> {
    const { clock, otherStores } = this.parts
    const { signal, onWaiting } = operation
    if (!otherStores.isEmpty) this.consulted ??= otherStores.consult(this.key, signal)
    const waiting = { clock, signal, onWaiting, patience: this.options.patience }
    const { page, last, copies, certainty } = await untilSure(waiting, isRetry => this.freshPage(operation, isRetry))
    this.checkAnswered(page, signal)

    operation.onProgress?.(new CustomEvent('drs:page', { detail: { records: copies.length } }) as never)
    const dead = copies.filter(({ record, liveUntil }) => record.isTombstone || liveUntil === 0).length
    this.slotsFound += Math.max(copies.length - dead + dead / DEAD_SLOTS_A_RECORD, 1)
    if (last == null) this.isDone = true
    else this.after = last
    return { copies, certainty, isAnswered: this.wasAnswered, isPartial: page.omitters.size > 0, refused: page.refused }
  }

  /** A record that is alive must not be left out only because an answer was slow. */
  private async freshPage (operation: Operation, isRetry: boolean): Promise<Attempt> {
    const attempt = await this.tryPage(operation, isRetry)
    const isOutdated = attempt.certainty === 'sure' && attempt.page.hasOutlastedRecord
    return isOutdated ? this.tryPage(operation, isRetry) : attempt
  }

  private async tryPage (operation: Operation, isRetry: boolean): Promise<Attempt> {
    const page = await this.readPage(operation, isRetry)
    const { last } = page
    const { signal } = operation
    const isInPage = ({ record: { slot } }: Copy): boolean => slot > this.after && (last == null || slot <= last)
    const winners = (): Copy[] => [...page.winners.values()].filter(isInPage)

    const confirm = async (): Promise<void> =>
      page.confirm(winners().map(({ record }) => record.slot), this.isFiltered ? page.views.keys() : page.omitters)
    const needsConfirming = this.isFiltered || page.omitters.size > 0

    if (needsConfirming) await confirm()
    let vetted: Vetted = { copies: winners(), isDecided: true }
    if (this.needsVetting(vetted.copies)) vetted = await vet(this.parts, vetted.copies, page.testimony, signal)
    // A filtered page does not show what a replica lacks.
    if (!this.isFiltered && !isRetry) this.parts.readRepair.mend(page, vetted.copies)
    const consulted = await this.consulted ?? []
    for (const copy of consulted) page.winners.add(copy)
    if (needsConfirming && consulted.length > 0) await confirm()
    if (consulted.length > 0) vetted = await vet(this.parts, winners(), page.testimony, signal)
    const certainty = leastCertain(page.certainty, vetted.isDecided ? 'sure' : 'silent')
    return { page, last, copies: vetted.copies, certainty }
  }

  private needsVetting (winners: Copy[]): boolean {
    return winners.some(({ record }) => this.parts.revocations.mayWithdraw(record))
  }

  private async readPage (operation: Operation, isRetry: boolean): Promise<PageRead> {
    const page = this.ahead?.after === this.after ? this.ahead.page : this.pageAfter(this.after, operation, isRetry)
    this.ahead = undefined
    const likelyLast = await page.gather()
    if (this.options.readsAhead && likelyLast != null) {
      // The replicas fetch the next page while this one is verified. If that fails, its own turn will say so.
      const next = this.pageAfter(likelyLast, operation, isRetry)
      next.gather().catch(() => {})
      this.ahead = { after: likelyLast, page: next }
    }
    return page.run()
  }

  private pageAfter (after: Slot, operation: Operation, asksForOwners: boolean): PageRead {
    const request = after === '' ? this.request : { ...this.request, after }
    return new PageRead(this.parts, this.key, request, operation, asksForOwners)
  }

  private checkAnswered (page: PageRead, signal: AbortSignal): void {
    const { isAnswered, isInDoubt } = page
    const oversized = isAnswered ? undefined : page.failures.find(error => hasCode(error, 'ERR_FRAME_TOO_LARGE'))
    if (oversized instanceof DrsError) throw unreadableError(oversized)
    // What this node holds can stand in for the whole answer, but not for the rest of one.
    const standsIn = this.after === '' || (!this.wasAnswered && !signal.aborted)
    if (isInDoubt || (!isAnswered && !standsIn)) throw unreachableError()
    this.wasAnswered ||= isAnswered
  }
}
