import { STORE } from '../common/defaults.js'
import { DrsError, isForLackOfRoom, isForgery } from '../common/errors.js'
import { Routine } from '../common/tasks.js'
import { headOf, inZone, nextInZone } from '../common/zone.js'
import { Committer, storageError } from './committer.js'
import { addUsage, amendEntry, removeEntry, takeEntry, usageOf } from './entries.js'
import { sweep } from './expiry.js'
import { checkFormat, markFormat } from './format.js'
import {
  BUNDLES,
  ENTRIES,
  Flag,
  HEADERS,
  KEPT_FLAGS,
  LOOSE_BLOCKS,
  META,
  TOTAL,
  USAGE,
  addressOf,
  deadlineOf,
  decodeEntry,
  decodeHeader,
  decodeUsage,
  isIntact,
  isLiveEntry,
  pathOf,
  rangeOfZones
} from './layout.js'
import { tableOf } from './level-table.js'
import { LiveIndex } from './live-index.js'
import { decodeLooseBlock, putLooseBlock } from './loose-blocks.js'
import { merge } from './merge.js'
import { Quotas } from './quotas.js'
import { SmallKeys } from './small-keys.js'
import { pagesOf, under, yielding } from './table.js'
import { ZoneDigests } from './zone-digests.js'
import type { EntryChange, Transaction } from './committer.js'
import type { Address, Entry, Header, StoredBundle, Usage } from './layout.js'
import type { Offer, Outcome } from './merge.js'
import type { Allowance } from './quotas.js'
import type { Row, Table } from './table.js'
import type { Clock } from '../common/clock.js'
import type { Zone } from '../common/zone.js'
import type { Hash } from '../record/blocks.js'
import type { Packed } from '../record/bundle.js'
import type { HeldRecord } from '../record/result.js'
import type { Slot } from '../record/verified.js'
import type { Verifier } from '../record/verifier.js'
import type { Datastore } from 'interface-datastore'

export interface Stored {
  entry: Entry
  packed: Packed
}

export interface EntryPage {
  entries: Entry[]
  /** The slot after which more may follow. */
  last?: Slot
}

/**
 * `key → [hash(recordSignature)]`, with the bundles. Whatever it meets that is expired, forged or damaged, it deletes.
 */
export class LocalStore {
  readonly committer: Committer
  readonly digests: ZoneDigests
  readonly live: LiveIndex
  readonly quotas: Quotas
  usage: Usage = decodeUsage(undefined)
  private readonly table: Table
  private readonly smallKeys = new SmallKeys()
  private readonly sweeper: Routine
  private cancelRecovery?: () => void
  private isOpen = false

  constructor (
    datastore: Datastore,
    readonly verifier: Verifier,
    private readonly clock: Clock,
    private readonly onError: (error: unknown) => void
  ) {
    this.table = yielding(tableOf(datastore))
    this.committer = new Committer(this.table)
    this.digests = new ZoneDigests(this.table, this.committer)
    this.live = new LiveIndex(this.table, verifier.limits)
    this.quotas = new Quotas(verifier.limits, this.live)
    this.committer.listeners.add(this.smallKeys).add(this.live)
    this.sweeper = new Routine(clock, STORE.sweepIntervalMs, async () => { await this.sweep() }, onError)
    this.committer.listeners.add({ committed: changes => this.count(changes), failed: () => this.recoverSoon() })
  }

  async open (): Promise<void> {
    try {
      if (!await checkFormat(this.table)) await markFormat(this.table)
      this.usage = decodeUsage(await this.table.get(USAGE + TOTAL))
    } catch (error) {
      throw storageError(error)
    }
    this.isOpen = true
    this.sweeper.start(0)
  }

  /** Finishes its writes. The datastore is its owner's to close. */
  async close (): Promise<void> {
    this.isOpen = false
    this.cancelRecovery?.()
    await this.sweeper.stop()
    await this.committer.idle()
  }

  /** Resolves once the outcome is on disk. */
  async put (offer: Offer): Promise<Outcome> {
    try {
      return await this.commitOffer(offer)
    } catch (error) {
      // What has expired since the last sweep still takes up room.
      if (isForLackOfRoom(error) && await this.sweep() > 0) return this.commitOffer(offer)
      throw error
    }
  }

  /** Whether it has no room for a new record like the last that it refused. */
  isFull (allowance?: Allowance): boolean {
    return this.quotas.isFullAt(this.usage.bytes, allowance)
  }

  async sweep (): Promise<number> {
    const due = await sweep(this.table, this.committer, this.clock.now(), () => !this.isOpen)
    // Loose blocks and failed commits change the total without a change to follow.
    await this.committer.between(async () => { this.usage = decodeUsage(await this.table.get(USAGE + TOTAL)) })
    return due
  }

  async entry (address: Address): Promise<Entry | undefined> {
    const row = await this.table.get(ENTRIES + pathOf(address))
    return row == null ? undefined : this.current(address, row)
  }

  /** It counts tombstones and markers too. If it is damaged, its count is Infinity. */
  async headerOf (position: string): Promise<Header> {
    const row = await this.table.get(HEADERS + position)
    return row == null ? { count: 0, slots: [] } : decodeHeader(row) ?? { count: Infinity, slots: [] }
  }

  /** All of a key's entries, if they are so few that its header names them. Otherwise that header. */
  async glanceAt (position: string): Promise<Entry[] | Header> {
    const { smallKeys, smallKeys: { version } } = this
    const remembered = smallKeys.get(position)
    if (remembered != null) return remembered.filter(entry => this.isInForce(entry))
    const header = await this.headerOf(position)
    if (header.slots.length !== header.count) return header
    const entries = await this.entriesAt(position, header.slots)
    if (entries.length === header.count) smallKeys.remember(position, [...entries], version)
    return entries
  }

  /** A page of a key's entries, in slot order. */
  async pageOf (position: string, after: Slot = ''): Promise<EntryPage> {
    const glance = await this.glanceAt(position)
    return Array.isArray(glance) ? { entries: glance.filter(({ slot }) => slot > after) } : this.scan(position, after)
  }

  /** The same for a key that is known to be large. */
  async scan (position: string, after: Slot): Promise<EntryPage> {
    const range = { ...under(`${ENTRIES}${position}/`), gt: ENTRIES + pathOf({ position, slot: after }) }
    const rows = await this.table.scan(range, STORE.scanPageEntries)
    const isLastPage = rows.length < STORE.scanPageEntries
    return { entries: this.currentOf(rows), last: isLastPage ? undefined : addressOf(rows[rows.length - 1][0]).slot }
  }

  /** All of those pages. */
  async* entriesOf (position: string): AsyncGenerator<Entry[]> {
    for (let after: Slot | undefined = ''; after != null;) {
      const { entries, last }: EntryPage = await this.pageOf(position, after)
      yield entries
      after = last
    }
  }

  async entriesAt (position: string, slots: Slot[]): Promise<Entry[]> {
    const entries = []
    for (const slot of slots) {
      const entry = await this.entry({ position, slot })
      if (entry != null) entries.push(entry)
    }
    return entries
  }

  /** A zone's entries in keyspace order, a page at a time. */
  async* entriesIn (zone: Zone, after?: Address): AsyncGenerator<Entry[]> {
    const range = rangeOfZones(ENTRIES, [zone])
    if (after != null) range.gt = ENTRIES + pathOf(after)
    for (;;) {
      const rows = await this.table.scan({ ...range }, STORE.scanPageEntries)
      if (rows.length > 0) yield this.currentOf(rows.filter(([key]) => inZone(zone, headOf(addressOf(key).position))))
      if (rows.length < STORE.scanPageEntries) return
      // A zone may lie in several stretches of the store, and what is between them is not read.
      const [lastKey] = rows[rows.length - 1]
      const head = headOf(addressOf(lastKey).position)
      const next = inZone(zone, head) ? head : nextInZone(zone, head)
      if (next == null) return
      range.gt = next === head ? lastKey : ENTRIES + next.toString(16).padStart(8, '0')
    }
  }

  /** The entries that an index names, `KEPT` or `UNDELIVERED`, from the start of the zones to their end. */
  async* entriesListed (index: string, ...zones: Zone[]): AsyncGenerator<Entry[]> {
    for await (const rows of pagesOf(this.table, rangeOfZones(index, zones), STORE.scanPageEntries)) {
      yield (await Promise.all(rows.map(async ([key]) => this.entry(addressOf(key))))).filter(entry => entry != null)
    }
  }

  /** The slot's bundle, checked for damage but not verified. If the slot has changed meanwhile, its new one. */
  async load (entry: Entry): Promise<Stored | undefined> {
    const packed = await this.table.get(BUNDLES + entry.hash)
    if (isIntact(packed, entry)) return { entry, packed }
    const successor = await this.commit(async transaction => {
      const held = await takeEntry(transaction, entry)
      if (held == null || isIntact(await transaction.get(BUNDLES + held.hash), held)) return held
      await removeEntry(transaction, held)
      return undefined
    }).catch(this.onError)
    return successor == null ? undefined : this.load(successor)
  }

  /** `onRefused` is told why a record that is no forgery has been left out. */
  async read (entry: Entry, onRefused?: (error: unknown) => void): Promise<HeldRecord | undefined> {
    const stored = await this.load(entry)
    if (stored == null) return undefined
    const now = this.clock.now()
    try {
      const record = await this.verifier.verify(stored.packed, now)
      if (record.key.position !== entry.position || record.slot !== entry.slot) {
        throw new DrsError('ERR_WRONG_KEY', 'The record is filed in the wrong slot')
      }
      return { record, liveUntil: isLiveEntry(stored.entry, now) ? stored.entry.liveUntil : 0 }
    } catch (error) {
      // A record that only today's settings refuse, such as one of a scheme no longer registered, stays on disk.
      if (isForgery(error)) await this.amend(stored.entry, () => undefined).catch(this.onError)
      else onRefused?.(error)
      return undefined
    }
  }

  async readSlot (address: Address): Promise<HeldRecord | undefined> {
    const entry = await this.entry(address)
    return entry == null ? undefined : this.read(entry)
  }

  /** Verifies all of a key's records, which deletes those that are forged. */
  async purge (position: string): Promise<void> {
    for await (const entries of this.entriesOf(position)) {
      for (const entry of entries) await this.read(entry)
    }
  }

  /** The earlier records of a chain. Damaged ones are forgotten, so that repair brings them back. */
  async loadHistory (entry: Entry, wanted: StoredBundle[] = entry.history): Promise<Packed[]> {
    const loaded = await Promise.all(wanted.map(async ({ hash }) => this.table.get(BUNDLES + hash)))
    const damaged = wanted.filter((bundle, index) => !isIntact(loaded[index], bundle)).map(({ hash }) => hash)
    if (damaged.length > 0) {
      const isSound = ({ hash }: StoredBundle): boolean => !damaged.includes(hash)
      await this.amend(entry, ({ history }) => ({ history: history.filter(isSound) })).catch(this.onError)
    }
    return loaded.filter((packed, index): packed is Packed => packed != null && !damaged.includes(wanted[index].hash))
  }

  /** The bundle with this Signature hash, unchecked. */
  async bundle (hash: Hash): Promise<Packed | undefined> {
    return this.table.get(BUNDLES + hash)
  }

  /**
   * Clears `Flag`s. A record that is no longer kept falls under the lease again, or goes if it is no replica either.
   */
  async clearFlags (entry: Entry, cleared: number): Promise<void> {
    await this.amend(entry, held => {
      // Earlier records of its chain may have come since the caller looked.
      if (held.history.length !== entry.history.length) return {}
      const flags = held.flags & ~cleared
      if ((flags & (KEPT_FLAGS | Flag.replica)) === 0) return undefined
      const isKept = (flags & KEPT_FLAGS) !== 0
      const leaseEnd = isKept ? Infinity : this.clock.now() + this.verifier.limits.leaseMs
      return { flags, liveUntil: Math.min(held.liveUntil, leaseEnd) }
    })
  }

  /** Makes it a marker, which guards the slot for as long as it would have lived. */
  async lapse (entry: Entry): Promise<void> {
    await this.amend(entry, ({ flags, guardUntil, liveUntil }) => ({
      flags: flags | Flag.lapsed,
      liveUntil: Math.min(liveUntil, this.clock.now()),
      guardUntil: Math.max(guardUntil, liveUntil)
    }))
  }

  async setFlags (entry: Entry, flags: number): Promise<void> {
    await this.amend(entry, held => ({ flags: held.flags | flags }))
  }

  async putLoose (hash: Hash, bytes: Uint8Array): Promise<void> {
    await this.commit(async transaction => putLooseBlock(transaction, hash, bytes, this.quotas, this.clock.now()))
  }

  async getLoose (hash: Hash): Promise<Uint8Array | undefined> {
    const block = decodeLooseBlock(hash, await this.table.get(LOOSE_BLOCKS + hash))
    return block != null && block.until > this.clock.now() ? block.bytes : undefined
  }

  /** Notes are the node's own small rows beside the records, such as `PINS`, `KEEP_ALIVES` and `SEATS`. */
  async* notes (folder: string): AsyncGenerator<Row> {
    for await (const rows of pagesOf(this.table, under(folder), STORE.scanPageEntries)) yield* rows
  }

  async getNote (key: string): Promise<Uint8Array | undefined> {
    return this.table.get(key)
  }

  async setNote (key: string, value: Uint8Array | undefined): Promise<void> {
    await this.commit(transaction => transaction.set(key, value))
  }

  private commit<T> (change: (transaction: Transaction) => T | Promise<T>): Promise<T> {
    if (this.isOpen) return this.committer.commit(change)
    return Promise.reject(new DrsError('ERR_NOT_STARTED', 'The store is closed; start the node first'))
  }

  /** A commit reopens a table that has failed. None may come by itself, since each write begins with a read. */
  private recoverSoon (): void {
    if (!this.isOpen || this.cancelRecovery != null) return
    this.cancelRecovery = this.clock.after(STORE.recoveryIntervalMs, () => {
      this.cancelRecovery = undefined
      if (this.committer.isWritable) return
      // If this fails too, the next try follows from that.
      this.commit(async transaction => transaction.set(META, await transaction.get(META))).catch(() => {})
    })
  }

  private commitOffer (offer: Offer): Promise<Outcome> {
    return this.commit(transaction => merge(transaction, offer, this, this.clock.now()))
  }

  /** Changes the entry, or with undefined removes it, if it still holds the same record. */
  private async amend (entry: Entry, change: (held: Entry) => Partial<Entry> | undefined): Promise<void> {
    await this.commit(async transaction => {
      const held = await takeEntry(transaction, entry)
      if (held?.hash !== entry.hash) return
      const amendments = change(held)
      await (amendments == null ? removeEntry(transaction, held) : amendEntry(transaction, held, amendments))
    })
  }

  private currentOf (rows: Row[]): Entry[] {
    return rows.map(([key, row]) => this.current(addressOf(key), row)).filter(entry => entry != null)
  }

  private current (address: Address, row: Uint8Array): Entry | undefined {
    const entry = decodeEntry(address, row)
    if (entry == null) this.commit(async transaction => takeEntry(transaction, address)).catch(this.onError)
    return entry != null && this.isInForce(entry) ? entry : undefined
  }

  /** One that is past its deadline is swept soon. */
  private isInForce (entry: Entry): boolean {
    const isDue = deadlineOf(entry) <= this.clock.now()
    if (isDue) this.sweeper.soon()
    return !isDue
  }

  private count (changes: EntryChange[]): void {
    for (const { before, after } of changes) {
      if (before != null) addUsage(this.usage, usageOf(before), -1)
      if (after != null) addUsage(this.usage, usageOf(after), 1)
    }
  }
}
