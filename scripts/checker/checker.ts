// Judges what callers were told, by what other callers were told before. The simulator and the fault trials share it.
import { formatMoment } from './journal.js'
import { SlotHistory, hasSucceeded, nameOf } from './slot-history.js'
import type { Journal } from './journal.js'
import type { Intent, Sighting, Span, Write } from './slot-history.js'

export interface Found extends Sighting {
  slot: string
  /** The answer says that it may be out of date. */
  unconfirmed?: boolean
}

export interface Read {
  key: string
  by: string
  /** `get`, `query` and so on, for the journal. */
  call: string
  /** Where it asks for only some of the key's slots. */
  slots?: string[]
  /** Where it asks for only the records with this tag. */
  tag?: string
  isStrict?: boolean
  startedAt: number
}

/** All of a slot's versions above `survivor`, up to `last`, are gone with a disk. */
interface Destruction {
  at: number
  survivor: number
  last: number
}

export class Checker {
  readonly counts = { acknowledged: 0, refused: 0, unacknowledged: 0, reads: 0, failedReads: 0, wrongReads: 0 }
  /** Whether servers may have been away for so long that an empty answer need not be sure. Set by who makes faults. */
  mayGoOnWithSurvivors = (): boolean => false
  private readonly byKey = new Map<string, Map<string, SlotHistory>>()
  private readonly destructions = new Map<SlotHistory, Destruction[]>()

  constructor (readonly journal: Journal) {}

  get keys (): string[] {
    return [...this.byKey.keys()]
  }

  slotsOf (key: string): SlotHistory[] {
    return [...this.byKey.get(key)?.values() ?? []]
  }

  historyOf (key: string, slot: string): SlotHistory {
    const slots = this.byKey.get(key) ?? new Map<string, SlotHistory>()
    const history = slots.get(slot) ?? new SlotHistory(key, slot)
    this.byKey.set(key, slots.set(slot, history))
    return history
  }

  startWrite (intent: Intent): Write {
    const { writes } = this.historyOf(intent.key, intent.slot)
    const write: Write = {
      place: writes.length,
      startedAt: this.journal.now(),
      endedAt: Infinity,
      owedFrom: Infinity,
      outcome: 'pending',
      version: Infinity,
      isExcused: false,
      ...intent
    }
    writes.push(write)
    return write
  }

  acknowledge (write: Write, receipt: { version: number, replicas: number, unconfirmed?: boolean }): void {
    const history = this.historyOf(write.key, write.slot)
    const outcome = receipt.unconfirmed === true ? 'unconfirmed' : 'acknowledged'
    this.counts.acknowledged++
    this.endWrite(write, outcome, receipt.version, `${outcome} by ${receipt.replicas} as version ${receipt.version}`)
    if (outcome === 'unconfirmed' && (write.isStrict === true || write.ifVersion != null)) this.reportUnsure(write)
    if (outcome === 'acknowledged') write.owedFrom = write.endedAt
    // Its copies may have been destroyed while the receipt was on its way.
    for (const destruction of this.destructions.get(history) ?? []) excuse(write, destruction)
    for (const earlier of history.writes) excuseIfExpired(earlier, write)
    if (write.ifVersion != null) this.judgeCondition(history, write, write.ifVersion)
  }

  /** Only a conflict says that the write will never be seen. */
  fail (write: Write, code: string, highestVersion = Infinity): void {
    const isRefused = code === 'ERR_CONFLICT'
    this.counts[isRefused ? 'refused' : 'unacknowledged']++
    this.endWrite(write, isRefused ? 'refused' : 'unknown', highestVersion, `failed with ${code}`)
    if (!isRefused || write.seenBy == null) return
    const message = `${nameOf(write)} was refused, though ${write.seenBy} had been shown it`
    this.journal.report({ kind: 'phantom', key: write.key, slot: write.slot, message, since: write.startedAt })
  }

  /** The network has mended, so even the writes that were not confirmed must be seen from now on. */
  noteMended (): void {
    const writes = this.keys.flatMap(key => this.slotsOf(key)).flatMap(history => history.writes)
    for (const write of writes.filter(hasSucceeded)) write.owedFrom = Math.min(write.owedFrom, this.journal.now())
  }

  /** Stops holding against the network the slot's writes that are newer than `survivor`, up to `last`. */
  excuseLoss (history: SlotHistory, survivor: number, last: number): void {
    const destruction = { at: this.journal.now(), survivor, last }
    this.destructions.set(history, [...this.destructions.get(history) ?? [], destruction])
    for (const write of history.writes) excuse(write, destruction)
    this.journal.note(`the last copy of version ${last} is gone`, history.key, history.slot)
  }

  startRead (read: Omit<Read, 'startedAt'>): Read {
    this.counts.reads++
    return { ...read, startedAt: this.journal.now() }
  }

  failRead ({ key, by, call }: Read, code: string): void {
    this.counts.failedReads++
    this.journal.noteInPassing(`${by}: ${call} failed with ${code}`, key)
  }

  /** `isWarned` is for a read that has said that it is unconfirmed, which an empty one cannot show in its records. */
  endRead (read: Read, found: Found[], isWarned = false): void {
    const { key, by, call, slots } = read
    this.journal.noteInPassing(`${by}: ${call} gave ${JSON.stringify(found)}`, key)
    const isMarked = found.some(({ unconfirmed }) => unconfirmed === true)
    if (isMarked && read.isStrict === true) this.reportUnsure(read)
    const claimsToBeSure = read.isStrict === true || !(isMarked || (isWarned && this.mayGoOnWithSurvivors()))
    const shown = found.map(record => this.isGenuine(read, record) && (!claimsToBeSure || this.isFresh(read, record)))
    const absent = this.slotsOf(key)
      .filter(({ slot }) => claimsToBeSure && (slots?.includes(slot) ?? true) && !found.some(one => one.slot === slot))
      .map(history => this.isTrulyAbsent(read, history))
    if ([...shown, ...absent].includes(false)) this.counts.wrongReads++
  }

  /** Whether it is a record that somebody wrote, and that was asked for. Reports it if not. */
  isGenuine ({ key, by, call, slots, tag }: Omit<Read, 'startedAt'>, { slot, place }: Found): boolean {
    const write: Write | undefined = this.historyOf(key, slot).writes[place]
    const wasWritten = mayHaveBeenPut(write)
    const wasAskedFor = (slots?.includes(slot) ?? true) && (tag == null || write?.tag === tag)
    if (wasWritten) write.seenBy = by
    if (wasWritten && wasAskedFor) return true
    const message = `${by}'s ${call} gave #${place}, which was ${wasWritten ? 'not asked for' : 'refused or never put'}`
    this.journal.report({ kind: 'phantom', key, slot, message, since: write?.startedAt })
    return false
  }

  /** Whether a read that began and ended just now could show this record, or with undefined none. */
  allowsNow (history: SlotHistory, sighting: Sighting | undefined): boolean {
    if (sighting == null) return history.mayBeAbsent({ startedAt: Infinity, endedAt: this.journal.now() })
    return mayHaveBeenPut(history.writes[sighting.place]) && history.replacerOf(sighting, Infinity) == null
  }

  private reportUnsure ({ key, by, startedAt }: Pick<Read, 'key' | 'by' | 'startedAt'>): void {
    const message = `${by}'s strict call, begun at ${formatMoment(startedAt)}, was unconfirmed and did not fail`
    this.journal.report({ kind: 'not-strict', key, message, since: startedAt })
  }

  private endWrite (write: Write, outcome: Write['outcome'], version: number, result: string): void {
    Object.assign(write, { outcome, version, endedAt: this.journal.now() })
    const condition = write.ifVersion == null ? '' : ` if at ${write.ifVersion}`
    const life = write.mayExpireAt == null ? '' : ', kept alive'
    const call = `${write.by}: ${nameOf(write)}${condition}${life}, begun at ${formatMoment(write.startedAt)}`
    this.journal.note(`${call}, ${result}`, write.key, write.slot)
  }

  private isFresh ({ key, by, call, startedAt }: Read, found: Found): boolean {
    const { slot, place } = found
    const history = this.historyOf(key, slot)
    const replacer = history.replacerOf(found, startedAt)
    if (replacer == null) return true
    const kind = replacer.kind === 'delete' ? 'deleted-returned' : 'stale-read'
    const shown = `put #${place}, of ${formatMoment(history.writes[place].startedAt)},`
    const message = `${by}'s ${call}, begun at ${formatMoment(startedAt)}, gave ${shown} after ${nameOf(replacer)}`
    this.journal.report({ kind, key, slot, message, since: replacer.startedAt })
    return false
  }

  private isTrulyAbsent ({ key, by, call, tag, startedAt }: Read, history: SlotHistory): boolean {
    if (history.mayBeAbsent(this.spanFrom(startedAt), tag)) return true
    const owed = history.lastOwed(startedAt) as Write
    const message = `${by}'s ${call}, begun at ${formatMoment(startedAt)}, gave nothing after ${nameOf(owed)}`
    this.journal.report({ kind: 'false-empty', key, slot: history.slot, message, since: owed.startedAt })
    return false
  }

  /** A conditional write that wins has also read the slot, and claims to have found that version. */
  private judgeCondition (history: SlotHistory, write: Write, ifVersion: number): void {
    const { key, slot, startedAt } = write
    const rival = history.rivalOf(write)
    if (rival != null) {
      const message = `${nameOf(rival)} and ${nameOf(write)} both won from version ${ifVersion}`
      const since = Math.min(rival.startedAt, startedAt)
      return this.journal.report({ kind: 'two-winners', key, slot, message, since })
    }
    const owed = history.lastOwed(startedAt)
    if (owed == null) return
    const held = ifVersion === 0 ? history.mayBeAbsent(this.spanFrom(startedAt)) : owed.version <= ifVersion
    if (held) return
    const message = `${nameOf(write)} won from version ${ifVersion}, though ${nameOf(owed)} had replaced that`
    this.journal.report({ kind: 'false-condition', key, slot, message, since: owed.startedAt })
  }

  private spanFrom (startedAt: number): Span {
    return { startedAt, endedAt: this.journal.now() }
  }
}

function mayHaveBeenPut (write: Write | undefined): boolean {
  return write?.kind === 'put' && write.outcome !== 'refused'
}

/** Replicas forget a record that has expired by their clocks, and a slower clock can then write a lower version. */
function excuseIfExpired (earlier: Write, later: Write): void {
  const mayHaveExpired = (earlier.mayExpireAt ?? Infinity) <= later.endedAt
  if (mayHaveExpired && earlier.endedAt < later.startedAt && earlier.version >= later.version) earlier.isExcused = true
}

function excuse (write: Write, { at, survivor, last }: Destruction): void {
  if (write.startedAt > at || write.version <= survivor || write.version > last) return
  write.isExcused = true
  write.destroyedAt = at
}
