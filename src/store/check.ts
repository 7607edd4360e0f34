import { equalBytes } from '../common/bytes.js'
import { systemClock } from '../common/clock.js'
import { STORE } from '../common/defaults.js'
import { isForgery, messageOf } from '../common/errors.js'
import { BlockSet } from '../record/bundle.js'
import { parseRecord } from '../record/parse.js'
import { slotOf } from '../record/verified.js'
import { Verifier } from '../record/verifier.js'
import { storageError } from './committer.js'
import { NO_VALUE, accountsOf, addUsage, usageOf } from './entries.js'
import { checkFormat } from './format.js'
import {
  BUNDLES,
  ENTRIES,
  EXPIRIES,
  HEADERS,
  KEPT,
  LOOSE_BLOCKS,
  TOTAL,
  UNDELIVERED,
  USAGE,
  addressOf,
  bundlesOf,
  decodeEntry,
  decodeHeader,
  decodeUsage,
  encodeEntry,
  encodeHeader,
  encodeUsage,
  indexKeysOf,
  isIntact,
  pathOf
} from './layout.js'
import { tableOf } from './level-table.js'
import { decodeLooseBlock, looseHashOf, looseIndexKey } from './loose-blocks.js'
import { pagesOf, under } from './table.js'
import type { Address, Entry, StoredBundle, Usage } from './layout.js'
import type { Table, Write } from './table.js'
import type { Clock } from '../common/clock.js'
import type { Slot } from '../record/verified.js'
import type { RuleOptions } from '../record/verifier.js'
import type { Datastore } from 'interface-datastore'

export interface CheckOptions extends RuleOptions {
  /** Removes what is damaged, and rebuilds the indexes. */
  repair?: boolean
  onProblem?(problem: { row: string, problem: string }): void
  signal?: AbortSignal
  clock?: Clock
}

export interface CheckReport {
  /** Slots that are sound, counting deletions and other hidden markers. */
  records: number
  /** Records that are undamaged, but outside these limits or schemes. They are left alone. */
  unverified: number
  problems: number
}

/** Verifies every record and index of a store that no node is using. */
export async function checkStore (datastore: Datastore, options: CheckOptions = {}): Promise<CheckReport> {
  try {
    return await new StoreCheck(tableOf(datastore), new Verifier(options), options).run()
  } catch (error) {
    options.signal?.throwIfAborted()
    throw storageError(error)
  }
}

class StoreCheck {
  private readonly report: CheckReport = { records: 0, unverified: 0, problems: 0 }
  private readonly accounts = new Map<string, Usage>()
  private readonly fixes: Write[] = []

  constructor (
    private readonly table: Table,
    private readonly verifier: Verifier,
    private readonly options: CheckOptions
  ) {}

  async run (): Promise<CheckReport> {
    await checkFormat(this.table)
    await this.checkEntries()
    await this.each(LOOSE_BLOCKS, async (key, row) => this.checkLooseBlock(key, row))
    await this.dropUnless(BUNDLES, 'no entry links this bundle', async (key, row) => this.isLinked(key, row))
    await this.dropUnless(HEADERS, 'the header names no entry', async (key, row) => this.headsAnEntry(key, row))
    for (const index of [EXPIRIES, KEPT, UNDELIVERED]) {
      await this.dropUnless(index, 'the index row points at nothing', async key => this.isIndexed(key))
    }
    await this.checkUsage()
    await this.applyFixes()
    return this.report
  }

  private async checkEntries (): Promise<void> {
    let position = ''
    let slots: Slot[] = []
    const checkHeader = async (): Promise<void> => {
      if (slots.length === 0) return
      const header = decodeHeader(await this.table.get(HEADERS + position) ?? NO_VALUE)
      // A key that once had many slots goes on without naming them.
      const namesOtherSlots = header != null && header.slots.length > 0 && header.slots.join() !== slots.join()
      if (header?.count !== slots.length || namesOtherSlots) {
        this.found(HEADERS + position, "the key's header is wrong", encodeHeader({ count: slots.length, slots }))
      }
      slots = []
    }
    await this.each(ENTRIES, async (key, row) => {
      const address = addressOf(key)
      if (address.position !== position) await checkHeader()
      position = address.position
      const entry = key === ENTRIES + pathOf(address) ? decodeEntry(address, row) : undefined
      if (await this.checkEntry(key, entry)) slots.push(address.slot)
    })
    await checkHeader()
    await this.applyFixes()
  }

  private async checkEntry (key: string, entry: Entry | undefined): Promise<boolean> {
    const problem = entry == null ? 'the entry is damaged' : await this.problemOf(entry, entry)
    if (entry == null || problem != null) {
      this.found(key, problem ?? '', undefined)
      return false
    }
    const history = []
    for (const bundle of entry.history) {
      if (await this.problemOf(entry, bundle) == null) history.push(bundle)
    }
    const sound = { ...entry, history }
    if (history.length < entry.history.length) {
      this.found(key, 'an earlier record of the chain is damaged', encodeEntry(sound))
    }
    for (const indexKey of indexKeysOf(entry)) await this.expect(indexKey, NO_VALUE, 'the index row is missing')
    for (const account of accountsOf(sound)) this.charge(account, usageOf(sound))
    this.report.records++
    return true
  }

  private async problemOf ({ position, slot }: Address, bundle: StoredBundle): Promise<string | undefined> {
    const packed = await this.table.get(BUNDLES + bundle.hash)
    if (!isIntact(packed, bundle)) return 'its bundle is missing or damaged'
    try {
      const record = await this.verifier.verify(packed, (this.options.clock ?? systemClock).now())
      const belongsHere = record.key.position === position && record.slot === slot && record.hash === bundle.hash
      return belongsHere ? undefined : 'its record belongs elsewhere'
    } catch (error) {
      if (isForgery(error)) return messageOf(error)
      this.report.unverified++
      return undefined
    }
  }

  private async checkLooseBlock (key: string, row: Uint8Array): Promise<void> {
    const hash = key.slice(LOOSE_BLOCKS.length)
    const block = decodeLooseBlock(hash, row)
    if (block == null) return this.found(key, 'the loose block is damaged', undefined)
    this.charge(TOTAL, { bytes: row.byteLength, records: 0, undelivered: 0 })
    await this.expect(looseIndexKey(hash, block.until), NO_VALUE, 'the index row is missing')
  }

  private async checkUsage (): Promise<void> {
    const isCharged = async (key: string): Promise<boolean> => this.accounts.has(key.slice(USAGE.length))
    await this.dropUnless(USAGE, 'the count belongs to no entry', isCharged)
    for (const [account, usage] of this.accounts) {
      await this.expect(USAGE + account, encodeUsage(usage), 'the count is wrong')
    }
  }

  private async headsAnEntry (key: string, row: Uint8Array): Promise<boolean> {
    const position = key.slice(HEADERS.length)
    // A slot that the header names saves a scan.
    const slot = decodeHeader(row)?.slots[0]
    if (slot != null && await this.entry({ position, slot }) != null) return true
    const rows = await this.table.scan(under(`${ENTRIES}${position}/`), 1)
    return rows.length > 0
  }

  private async isLinked (bundleKey: string, packed: Uint8Array): Promise<boolean> {
    const hash = bundleKey.slice(BUNDLES.length)
    let address: Address
    try {
      // With no limits, since those of today may be below those that the record was stored under.
      const limits = {
        ...this.verifier.limits,
        maxValueBytes: Infinity,
        maxKeyBytes: Infinity,
        maxIdBytes: Infinity,
        maxValueDepth: 1_024
      }
      const { key, envelope, id } = parseRecord(BlockSet.fromPacked(packed), limits)
      address = { position: key.position, slot: slotOf(key, envelope.signer, id) }
    } catch {
      return false
    }
    const entry = await this.entry(address)
    return entry != null && bundlesOf(entry).some(bundle => bundle.hash === hash)
  }

  private async isIndexed (key: string): Promise<boolean> {
    const hash = looseHashOf(key)
    if (hash != null) {
      const block = decodeLooseBlock(hash, await this.table.get(LOOSE_BLOCKS + hash))
      return key === looseIndexKey(hash, block?.until ?? 0)
    }
    const entry = await this.entry(addressOf(key))
    return entry != null && indexKeysOf(entry).includes(key)
  }

  private async entry (address: Address): Promise<Entry | undefined> {
    return decodeEntry(address, await this.table.get(ENTRIES + pathOf(address)) ?? NO_VALUE)
  }

  private charge (account: string, usage: Usage): void {
    this.accounts.set(account, addUsage(this.accounts.get(account) ?? decodeUsage(undefined), usage, 1))
  }

  private async expect (key: string, value: Uint8Array, problem: string): Promise<void> {
    const row = await this.table.get(key)
    if (row == null || !equalBytes(row, value)) this.found(key, problem, value)
  }

  private async dropUnless (
    folder: string,
    problem: string,
    isNeeded: (key: string, row: Uint8Array) => Promise<boolean>
  ): Promise<void> {
    await this.each(folder, async (key, row) => {
      if (!await isNeeded(key, row)) this.found(key, problem, undefined)
    })
  }

  private async each (folder: string, visit: (key: string, row: Uint8Array) => Promise<void>): Promise<void> {
    for await (const rows of pagesOf(this.table, under(folder), STORE.scanPageEntries)) {
      this.options.signal?.throwIfAborted()
      for (const [key, row] of rows) await visit(key, row)
      await this.applyFixes()
    }
  }

  private found (row: string, problem: string, fix: Uint8Array | undefined): void {
    this.report.problems++
    this.options.onProblem?.({ row, problem })
    if (this.options.repair === true) this.fixes.push([row, fix])
  }

  private async applyFixes (): Promise<void> {
    if (this.fixes.length === 0) return
    await this.table.prepare?.()
    await this.table.write(this.fixes.splice(0))
  }
}
