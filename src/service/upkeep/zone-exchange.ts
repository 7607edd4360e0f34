import { encode } from '@ipld/dag-cbor'
import { SERVICE, STORE } from '../../common/defaults.js'
import { hasCode, isForgery } from '../../common/errors.js'
import { breathe, withTimeout } from '../../common/tasks.js'
import { ZoneMap } from '../../common/zone-map.js'
import { ALL_BITS, headOf, inZone, splitZone } from '../../common/zone.js'
import { malformed } from '../../network/wire/message.js'
import { readReply, writeRequest } from '../../network/wire/requests.js'
import { addressOfRecord, bundlesOf, pathOf } from '../../store/layout.js'
import { fingerprintOf, tagOf } from '../../store/zone-digests.js'
import type { Zone } from '../../common/zone.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Op, ReplyOf, RequestOf } from '../../network/wire/requests.js'
import type { Cursor, Item } from '../../network/wire/shapes.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Entry } from '../../store/layout.js'
import type { Allowance } from '../../store/quotas.js'
import type { ZoneDigest } from '../../store/zone-digests.js'
import type { ChainReader } from '../read/chain-reader.js'
import type { Intake } from '../replica/intake.js'
import type { Uses } from '../shared.js'

export interface ZoneExchangeParts
  extends Uses<'channels' | 'clock' | 'counters' | 'digests' | 'log' | 'policy' | 'pressure' | 'store'> {
  chainReader: ChainReader
  intake: Intake
}

/** This node's digest of a zone, and the neighbour's sum. */
export interface Difference extends ZoneDigest {
  zone: Zone
  theirs: bigint
}

interface Manner {
  /** `copy` by default. */
  allowanceIn?(zone: Zone): Allowance
  /** Nobody waits for it, so it slows down while users do. */
  givesWay?: boolean
}

/** This node's entries in a run of slots. */
interface Stretch {
  entries: Entry[]
  after?: Cursor
  until?: Cursor
}

const LOOKS = 3
// With a page to spare, so that their fingerprints and their tags fit the smallest frame.
const STRETCH_ENTRIES = SERVICE.maxFingerprints / 2 - STORE.scanPageEntries
const SPLIT_BITS = 4
// Records verified before other work gets a turn.
const BATCH_RECORDS = 64

/** How long a full node waits before it looks again at the zones that it had no room for. */
export function restWhileFullMs ({ usage }: Uses<'store'>['store']): number {
  return SERVICE.repairIntervalMs + usage.records * SERVICE.fullRestMsARecord
}

/** Gives `work` one turn with a neighbour. It fails if that takes too long, or if the neighbour goes down. */
export async function exchangeWith<T> (
  parts: ZoneExchangeParts,
  peer: Peer,
  manner: Manner,
  work: (exchange: ZoneExchange) => Promise<T>
): Promise<T> {
  const { channels, clock } = parts
  const takeTurn = (signal: AbortSignal): Promise<T> => work(new ZoneExchange(parts, peer, signal, manner))
  return channels.whileUp(peer, async up => withTimeout(clock, SERVICE.repairTurnMs, up, takeTurn))
}

/** The requests of one turn of repair with one neighbour. */
export class ZoneExchange {
  /** Stands for the neighbour's rosters in the zones that were last compared. A released one has none. */
  terms?: number
  /** Whether it has left a record that may be withdrawn, for a later turn to judge again. */
  hasPutOff = false
  private unfit = ZoneMap.of(false)

  constructor (
    private readonly parts: ZoneExchangeParts,
    readonly peer: Peer,
    readonly signal: AbortSignal,
    private readonly manner: Manner
  ) {}

  /** Whether the neighbour has records there that this node has no room for. */
  lacksRoomIn (zone: Zone): boolean {
    return this.unfit.values(zone).includes(true)
  }

  /** The zones in which the neighbour holds something, and not the same as this node. */
  async differences (zones: Zone[]): Promise<Difference[]> {
    const { digests } = this.parts
    const asking = this.request('compare', { zones })
    const [{ sums, terms }, mine] = await Promise.all([asking, digests.of(zones, this.signal)])
    this.terms = terms
    if (sums.length !== zones.length) throw malformed('sums')
    const compared = zones.map((zone, index) => ({ zone, ...mine[index], theirs: sums[index] }))
    return compared.filter(({ sum, theirs }) => theirs !== 0n && theirs !== sum)
  }

  /** Under load, most differences are writes that are still on their way. Asking again costs far less than a pull. */
  async lastingOf (differences: Difference[]): Promise<Difference[]> {
    let differing = differences
    for (let look = 1; look < LOOKS && differing.length > 0; look++) {
      differing = await this.differences(differing.map(({ zone }) => zone))
    }
    return differing
  }

  /** Afterwards this node has all that the neighbour had there when it was first asked, or what replaced it. */
  async pullAll (differences: Difference[]): Promise<void> {
    for (const difference of differences) await this.mend(difference, async parts => this.pullAll(parts))
  }

  /** Pulls a small zone. Of a large one, it has `mendParts` deal with the parts that differ. */
  async mend ({ zone, count }: Difference, mendParts: (parts: Difference[]) => Promise<void>): Promise<void> {
    this.signal.throwIfAborted()
    const isWorthSplitting = count > SERVICE.zoneSplitEntries && zone.mask !== ALL_BITS
    if (isWorthSplitting) await mendParts(await this.differences(splitZone(zone, SPLIT_BITS)))
    else await this.pull(zone)
  }

  /** One key may have more slots than a request can name, so it goes a stretch at a time. */
  private async pull (zone: Zone): Promise<void> {
    let stretch: Stretch = { entries: [] }
    for await (const entries of this.parts.store.entriesIn(zone)) {
      stretch.entries.push(...entries)
      if (stretch.entries.length < STRETCH_ENTRIES) continue
      const until = stretch.entries[stretch.entries.length - 1]
      await this.pullStretch(zone, { ...stretch, until })
      stretch = { entries: [], after: until }
    }
    await this.pullStretch(zone, stretch)
  }

  /** A full store asks only for news of the slots that it has, since it would refuse any other. */
  private async pullStretch (zone: Zone, { entries, after: start, until }: Stretch): Promise<void> {
    const { pressure, store } = this.parts
    const allowance = this.manner.allowanceIn?.(zone) ?? 'copy'
    const have = entries.map(fingerprintOf)
    for (let after = start; ;) {
      if (this.manner.givesWay === true) await pressure.giveWay(this.signal)
      const only = store.isFull(allowance) ? entries.map(tagOf) : undefined
      const { items, last, partial }: ReplyOf<'pull'> = await this.request('pull', { zone, have, after, until, only })
      const haveAllFit = await this.takeAll(zone, items, allowance)
      if (partial === true || !haveAllFit) this.unfit = this.unfit.with(zone, true)
      // An earlier release ignores both `only` and `until`.
      const isInVain = only != null && !haveAllFit
      if (last == null || isInVain || (until != null && pathOf(last) >= pathOf(until))) return
      if (after != null && pathOf(last) <= pathOf(after)) throw malformed('last')
      after = last
    }
  }

  /** Resolves with whether the store had room for them all. */
  private async takeAll (zone: Zone, items: Item[], allowance: Allowance): Promise<boolean> {
    let haveAllFit = true
    for (let start = 0; start < items.length; start += BATCH_RECORDS) {
      this.signal.throwIfAborted()
      const batch = items.slice(start, start + BATCH_RECORDS)
      const fits = await Promise.all(batch.map(async item => this.take(zone, item, allowance)))
      if (fits.includes(false)) haveAllFit = false
      await breathe()
      if (this.manner.givesWay === true) await this.parts.pressure.giveWay(this.signal)
    }
    return haveAllFit
  }

  /**
   * Resolves with false if the store had no room. A record that this node refuses for another reason is passed over.
   * A forged one, or a failing disk, ends the exchange.
   */
  private async take (zone: Zone, [packed, liveMs, guardMs, earlier]: Item, allowance: Allowance): Promise<boolean> {
    const { counters, intake, log, policy } = this.parts
    try {
      const record = await policy.admit(packed)
      if (!inZone(zone, headOf(record.key.position))) return true
      const mayWait = this.manner.givesWay === true
      const outcome = await intake.takePulled(record, this.peer, { liveMs, guardMs, allowance, mayWait })
      this.hasPutOff ||= outcome == null
      if (outcome?.status === 'stored') counters.recordsRepaired++
      if (outcome != null && earlier > 0) await this.takeChain(record)
    } catch (error) {
      if (isForgery(error) || hasCode(error, 'ERR_STORAGE', 'ERR_NOT_STARTED')) throw error
      log.trace('a record from %p was not taken - %e', this.peer.id, error)
      return !hasCode(error, 'ERR_STORE_FULL')
    }
    return true
  }

  private async takeChain (head: VerifiedRecord): Promise<void> {
    const { chainReader, intake, store } = this.parts
    const { peer, signal } = this
    const entry = await store.entry(addressOfRecord(head))
    const held = new Set(entry == null ? [] : bundlesOf(entry).map(({ hash }) => hash))
    const listed = await chainReader.hashesAt(peer, head, signal)
    for await (const record of chainReader.recordsAt(peer, head, listed.filter(hash => !held.has(hash)), signal)) {
      await intake.takePulled(record, peer, { liveMs: 0, guardMs: 0, allowance: 'copy', mayWait: false })
    }
  }

  private async request<O extends Op> (op: O, values: RequestOf<O>): Promise<ReplyOf<O>> {
    const { channels, counters } = this.parts
    const request = channels.encode(writeRequest(op, values))
    const reply = await channels.send(this.peer, request, this.signal)
    counters.repairBytes += request.bytes.byteLength + encode(reply).byteLength
    return readReply(op, reply)
  }
}
