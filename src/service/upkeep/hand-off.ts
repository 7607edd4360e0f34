import { elapsedMs } from '../../common/clock.js'
import { SERVICE } from '../../common/defaults.js'
import { hasCode } from '../../common/errors.js'
import { Routine } from '../../common/tasks.js'
import { headOf, prefixZone } from '../../common/zone.js'
import { isAway } from '../../network/peers/absence.js'
import { pointOf } from '../../network/peers/peer-book.js'
import { sharedBits, sumOf } from '../../network/routing/keyspace.js'
import { isMajority } from '../../network/routing/majority.js'
import { Refusal } from '../../network/wire/message.js'
import { writeRequest } from '../../network/wire/requests.js'
import { Flag } from '../../store/layout.js'
import { fingerprintOf } from '../../store/zone-digests.js'
import { Strays } from './strays.js'
import type { CopyQueue } from './copy-queue.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { CommitListener, EntryChange } from '../../store/committer.js'
import type { Entry } from '../../store/layout.js'
import type { PieceParts } from '../owners/pieces.js'
import type { Uses } from '../shared.js'
import type { Delivery } from '../write/delivery.js'
import type { OwnRecords } from '../write/own-records.js'

interface Parts
  extends Uses<'channels' | 'clock' | 'committer' | 'counters' | 'gate'>,
  Uses<'attendance' | 'onError' | 'signal' | 'store'>,
  PieceParts {
  copyQueue: CopyQueue
  ownRecords: OwnRecords
}

// The owners pull what they need first, which costs less.
const DELAY_MS = 6 * SERVICE.repairDelayMs
const NEWCOMER_MS = 2 * SERVICE.repairIntervalMs
const PAGE_ENTRIES = 512
// Owners that are full would otherwise be sent all that they refused at each round.
const REST_MS_A_REFUSAL = 50

/** Gives strays to their owners, and lets go of each once they all have it. It waits for an owner that is away. */
export class HandOff implements CommitListener {
  private readonly routine: Routine
  private readonly strays: Strays
  private rounds: Promise<void> = Promise.resolve()
  private roundsLeft = 0
  private refused = { count: 0, at: 0 }

  constructor (private readonly parts: Parts) {
    this.routine = new Routine(parts.clock, SERVICE.repairIntervalMs, async () => this.runIfRested(), parts.onError)
    this.strays = new Strays(parts)
  }

  /** How many records it has found that it has yet to hand on. */
  get owed (): number {
    return this.strays.count
  }

  get isDone (): boolean {
    return this.roundsLeft === 0 && !this.strays.hasLeads
  }

  /** Whether the owners had no room for some of what the last round sent. */
  get lacksRoom (): boolean {
    return this.refused.count > 0
  }

  start (): void {
    const { book, committer, seats } = this.parts
    book.listeners.add(this.runSoon)
    seats.listeners.add(this.runSoon)
    committer.listeners.add(this)
    this.routine.start(DELAY_MS)
  }

  async stop (): Promise<void> {
    await this.routine.stop()
    await this.rounds
  }

  /** Resolves when a whole round has run, after any that is under way. */
  async runNow (): Promise<void> {
    this.roundsLeft++
    const round = this.rounds.then(async () => this.round()).finally(() => this.roundsLeft--)
    this.rounds = round.catch(() => {})
    return round
  }

  committed (changes: EntryChange[]): void {
    for (const change of changes) {
      if (change.after == null || !this.strays.includes(change.after)) {
        if (this.strays.count > 0) this.strays.forget(change)
        continue
      }
      this.strays.remember(change)
      this.runSoon()
    }
  }

  private async runIfRested (): Promise<void> {
    const { book, clock, gate } = this.parts
    // A certificate that has ended is usually renewed, and then these are its records again.
    if (gate.statusOf(book.self) === 'expired') return
    const restMs = Math.min(this.refused.count * REST_MS_A_REFUSAL, SERVICE.fruitlessPullMs)
    if (elapsedMs(clock, this.refused.at) >= restMs) await this.runNow()
  }

  private readonly runSoon = (): void => this.routine.soon(DELAY_MS * this.parts.channels.strain.stretch)

  private async round (): Promise<void> {
    const { attendance, signal, store } = this.parts
    await attendance.joining
    this.refused.count = 0
    const { zones, addresses } = this.strays.takeLeads()
    try {
      for (let start = 0; start < addresses.length; start += PAGE_ENTRIES) {
        const page = addresses.slice(start, start + PAGE_ENTRIES)
        const entries = await Promise.all(page.map(async address => store.entry(address)))
        page.filter((_, index) => entries[index] == null).forEach(address => this.strays.forget(address))
        await this.handOffAll(entries.filter(entry => entry != null))
      }
      for (; zones.length > 0; zones.shift()) {
        for await (const entries of store.entriesIn(zones[0])) {
          signal.throwIfAborted()
          await this.handOffAll(entries)
        }
      }
    } finally {
      for (const zone of zones) this.strays.scanLater(zone)
    }
  }

  private async handOffAll (entries: Entry[]): Promise<void> {
    const { owners } = this.parts
    const byOwners = new Map<number, { owners: Peer[], entries: Entry[] }>()
    for (const entry of entries) {
      if (!this.strays.includes(entry)) {
        this.strays.forget(entry)
        continue
      }
      const theirs = owners.of(pointOf(entry))
      const group = byOwners.get(sumOf(theirs)) ?? { owners: theirs, entries: [] }
      byOwners.set(sumOf(theirs), group)
      group.entries.push(entry)
    }
    await Promise.all([...byOwners.values()].map(async group => this.handOffTo(group.owners, group.entries)))
  }

  private async handOffTo (owners: Peer[], entries: Entry[]): Promise<void> {
    const { book, onError, store } = this.parts
    const canDeliver = owners.length > 0 && !owners.some(peer => peer === book.self || isAway(peer))
    if (!canDeliver) return entries.forEach(entry => this.strays.remember(entry))
    const lacks = await this.lackedBy(owners, entries)
    // An owner that is too slow to answer an offer is not helped by getting all of the records instead.
    if (lacks == null) return entries.forEach(entry => this.strays.remember(entry))
    await Promise.all(entries.map(async entry => {
      const fingerprint = fingerprintOf(entry)
      const lacking = owners.filter((_, index) => lacks[index].has(fingerprint))
      await this.handOff(entry, owners, lacking).catch(async error => {
        // No owner would take it. If it was ever confirmed, they have it already.
        if (!hasCode(error, 'ERR_REVOKED')) throw error
        await this.letGo(entry)
      }).catch(onError)
      // Whatever the reason, a stray that is still here must be tried again.
      const left = await store.entry(entry).catch(() => entry)
      if (left != null && this.strays.includes(left)) this.strays.remember(left)
    }))
  }

  private async handOff (entry: Entry, owners: Peer[], lacking: Peer[]): Promise<void> {
    const { channels, clock, copyQueue, counters } = this.parts
    if (lacking.length === 0) return this.letGo(entry)
    const isWithAnOwner = lacking.length < owners.length
    // A newcomer is about to pull it from that owner, with many others in one request.
    const isNew = ({ since }: Peer): boolean => elapsedMs(clock, since) < NEWCOMER_MS
    if (isWithAnOwner && channels.strain.isWidespread && lacking.every(isNew)) return
    if (isWithAnOwner && entry.history.length === 0) {
      counters.repairBytes += lacking.length * entry.size
      if (await copyQueue.copyToEach(lacking, entry)) return this.letGo(entry)
    }
    return this.send(entry)
  }

  /** For each owner, the fingerprints of the entries that it may lack. Undefined if any gave no answer. */
  private async lackedBy (owners: Peer[], entries: Entry[]): Promise<Array<Set<bigint>> | undefined> {
    const { channels, counters } = this.parts
    const have = entries.map(fingerprintOf)
    const positions = entries.map(({ position }) => position).sort()
    const [from, to] = [positions[0], positions[positions.length - 1]]
    const zone = prefixZone(headOf(from), sharedBits(pointOf({ position: from }), pointOf({ position: to })))
    const request = writeRequest('offer', { zone, have, from, to })
    const answers = await Promise.all(owners.map(async peer => {
      if (peer.isReleased) return have
      counters.repairBytes += (request.have as Uint8Array).byteLength
      const reply = channels.whileUp(peer, async signal => channels.request(peer, request, signal))
      const cannotTell = (error: unknown): boolean => error instanceof Refusal && error.code !== 'ERR_BUSY'
      return reply.then(({ lacks }) => lacks, error => cannotTell(error) ? have : undefined)
    }))
    return answers.includes(undefined) ? undefined : answers.map(lacks => new Set(lacks))
  }

  private async send (entry: Entry): Promise<void> {
    const { clock, copyQueue, counters, ownRecords } = this.parts
    let delivery = await copyQueue.copyToAll(entry)
    // This may be the only copy of an acknowledged write, which no read would find here.
    if (delivery?.lacksRoom === true) delivery = await copyQueue.copyToAll(entry, 'needed')
    if (delivery == null) return
    const { answers } = delivery.tally
    counters.repairBytes += answers.size * entry.size
    if (delivery.lacksRoom) this.refused = { count: this.refused.count + 1, at: clock.now() }
    if (delivery.isRefused && hasCode(delivery.refusal, 'ERR_REVOKED')) return this.letGo(entry)
    if (!this.hasArrived(delivery)) return
    const hasGivenWay = (entry.flags & Flag.published) !== 0 && await ownRecords.giveWay(delivery)
    if (!hasGivenWay) await this.letGo(entry)
  }

  /** An owner that refuses will not change its mind, so a majority of confirmations has to do. */
  private hasArrived (delivery: Delivery): boolean {
    const { book, owners } = this.parts
    const { record, tally: { answers } } = delivery
    // The delivery may have brought word of other owners.
    const theirs = owners.of(pointOf(record.key))
    const haveAllSpoken = theirs.every(peer => answers.has(peer) || delivery.refusalAt(peer) != null)
    return !theirs.includes(book.self) && haveAllSpoken && isMajority(theirs, peer => answers.has(peer))
  }

  private async letGo (entry: Entry): Promise<void> {
    const { seats, store } = this.parts
    // A seat that was given up must not come back with a restart, once its records are gone.
    await seats.saved()
    // A server that has turned client passes its records on, but stays on the roster until it is replaced.
    const isOnRoster = seats.holds(seats.map.at(headOf(entry.position)))
    if (this.strays.includes(entry) && !isOnRoster) await store.clearFlags(entry, Flag.replica)
  }
}
