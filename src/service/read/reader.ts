import { SERVICE } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { fromHex } from '../../common/platform.js'
import { withTimeout } from '../../common/tasks.js'
import { toKey } from '../../record/key.js'
import { isLive, justReceived } from '../../record/result.js'
import { compareRecords } from '../../record/verified.js'
import { operate } from '../operation.js'
import { PageRead } from './page-read.js'
import type { Context } from '../context.js'
import type { Copier } from '../upkeep/copy-queue.js'
import type { DrsInit, OperationOptions } from '../interface.js'
import type { Copy } from '../items.js'
import type { Operation } from '../operation.js'
import type { Message } from '../../network/wire/message.js'
import type { RecordKey } from '../../record/key.js'
import type { WireComparison } from '../../record/query.js'
import type { Slot } from '../../record/verified.js'

/** The part of a key that replicas are asked for. The caller checks again what comes back. */
export interface Part {
  slots?: Slot[]
  prefix?: string
  comparisons?: WireComparison[]
}

type Step = <T>(work: (operation: Pick<Operation, 'signal' | 'onProgress'>) => Promise<T>) => Promise<T>

/** Merges what the replicas, this node and any further stores hold under a key. It yields each slot's winner, hidden ones included. */
export class Reader {
  constructor (private readonly context: Context, private readonly copier: Copier, private readonly stores: NonNullable<DrsInit['stores']>) {}

  /** All pages under one deadline. */
  async read (key: RecordKey, part: Part, operation: Pick<Operation, 'signal' | 'onProgress'>): Promise<Copy[]> {
    const copies: Copy[] = []
    for await (const page of this.walk(key, part, async work => work(operation), true)) copies.push(...page)
    return copies
  }

  async readSlot (key: RecordKey, slot: Slot, operation: Pick<Operation, 'signal' | 'onProgress'>): Promise<Copy | undefined> {
    return (await this.read(key, { slots: [slot] }, operation)).find(({ record }) => record.slot === slot)
  }

  /** A page at a time, each under a deadline of its own. Nothing is held between pages. */
  pages (key: RecordKey, part: Part, options: OperationOptions): AsyncGenerator<Copy[]> {
    return this.walk(key, part, async work => operate(this.context, options, work))
  }

  private async* walk (key: RecordKey, { slots, prefix = '', comparisons = [] }: Part, step: Step, readsAhead = false): AsyncGenerator<Copy[]> {
    const { limits } = this.context
    const request: Message = { op: 'fetch' }
    if (slots != null) request.slots = slots.map(fromHex)
    if (prefix !== '') request.prefix = prefix
    if (comparisons.length > 0) request.where = comparisons.map(({ field, op, value }) => [field, op, value])
    const isFiltered = prefix !== '' || comparisons.length > 0
    let consulted: Promise<Copy[]> | undefined
    let after = ''
    let wasAnswered = false
    let ahead: { after: Slot, page: PageRead } | undefined

    // Replicas that are full may each hold other slots, but none holds more than the limit.
    for (let found = 0; found <= 2 * limits.maxSlotsPerKey;) {
      const { copies, last } = await step(async operation => {
        if (this.stores.length > 0) consulted ??= this.consult(key, operation.signal)
        const pageAfter = (slot: Slot): PageRead => new PageRead(this.context, key, slot === '' ? request : { ...request, after: fromHex(slot) }, operation)
        const page = ahead?.after === after ? ahead.page : pageAfter(after)
        const likelyLast = await page.gather()
        // The replicas fetch the next page while this one is verified.
        ahead = readsAhead && likelyLast != null ? { after: likelyLast, page: pageAfter(likelyLast) } : undefined
        ahead?.page.gather().catch(() => {})
        const { last } = await page.run()
        const inPage = ({ record: { slot } }: Copy): boolean => slot > after && (last == null || slot <= last)
        const winners = (): Copy[] => [...page.winners.values()].filter(inPage)

        if (!isFiltered) this.repairLaggards(page, winners())
        for (const copy of await consulted ?? []) page.winners.add(copy)
        if (isFiltered) await page.confirm(winners().map(({ record }) => record.slot))
        // What this node holds can stand in for the whole answer, but not for the rest of one.
        const standsIn = after === '' ? page.winners.size > 0 : !wasAnswered && !operation.signal.aborted
        if (page.isInDoubt || (!page.isAnswered && !standsIn)) throw unreachable(operation.signal)
        wasAnswered ||= page.isAnswered
        const copies = winners()
        operation.onProgress?.(new CustomEvent('drs:page', { detail: { records: copies.length } }) as never)
        return { copies, last }
      })
      yield copies
      if (last == null) return
      after = last
      found += Math.max(copies.length, 1)
    }
    throw new DrsError('ERR_KEY_FULL', `The replicas hold far more than ${limits.maxSlotsPerKey} slots under the key (maxSlotsPerKey); raise the limit here`)
  }

  private repairLaggards ({ views, set }: PageRead, winners: Copy[]): void {
    const { clock, network, repairs } = this.context
    const now = clock.now()
    for (const [peer, { copies }] of repairs ? views : []) {
      const isReplica = set.includes(peer)
      if (!isReplica && peer !== network.book.self) continue
      for (const winner of winners) {
        const held = copies.get(winner.record.slot)
        // An expired record is worth sending only to keep an older one out.
        const isNeeded = held == null
          ? isReplica && (isLive(winner, now) || winner.record.guard > now)
          : compareRecords(held.record, winner.record) < 0 || (held.liveUntil === 0 && isLive(winner, now))
        if (isNeeded) this.copier.repair(peer, winner)
      }
    }
  }

  /** A store that fails, hangs or lies adds nothing, and takes nothing away. */
  private async consult (key: RecordKey, parent: AbortSignal): Promise<Copy[]> {
    const { clock, limits, log, policy, verifier } = this.context
    const copies: Copy[] = []
    await Promise.all(this.stores.map(async store => withTimeout(clock, SERVICE.otherStoreTimeoutMs, parent, async signal => {
      for (const found of (await store.get(toKey(key.bytes), { signal })).slice(0, limits.maxSlotsPerKey)) {
        signal.throwIfAborted()
        try {
          const record = policy.check(await verifier.verifyBundle(found.bundle, clock.now(), key))
          const claimedUntil = record.ttlMs !== Infinity && found.expires instanceof Date ? found.expires.getTime() : Infinity
          copies.push({ record, liveUntil: Math.min(justReceived(record, clock.now()).liveUntil, claimedUntil || 0), guardUntil: record.guard })
        } catch (error) {
          log('another store returned an invalid record - %e', error)
        }
      }
    }).catch(error => log('another store failed - %e', error))))
    return copies.slice()
  }
}

function unreachable (signal: AbortSignal): DrsError {
  return new DrsError('ERR_UNREACHABLE', `The key's replicas did not answer${signal.aborted ? ' before the deadline' : ''}; check this node's peers and its network, then try again`)
}
