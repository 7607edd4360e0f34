import { SERVICE } from '../../common/defaults.js'
import { Routine } from '../../common/tasks.js'
import { WHOLE_KEYSPACE } from '../../common/zone.js'
import { isMajority } from '../../network/routing/majority.js'
import { Flag, pathOf } from '../../store/layout.js'
import type { CopyQueue } from './copy-queue.js'
import type { Duties } from './duties.js'
import type { CommitListener, EntryChange } from '../../store/committer.js'
import type { Address, Entry } from '../../store/layout.js'
import type { Uses } from '../shared.js'
import type { Delivery } from '../write/delivery.js'
import type { OwnRecords } from '../write/own-records.js'

interface Parts
  extends Uses<'book' | 'clock' | 'committer' | 'counters' | 'onError' | 'replicas' | 'signal' | 'store'> {
  copyQueue: CopyQueue
  duties: Duties
  ownRecords: OwnRecords
}

// Newcomers pull what they need first, and a peer that only blinked is back by then.
const DELAY_MS = 6 * SERVICE.repairDelayMs

/** Gives away strays, the records that this node is no longer a replica of. It lets go once their replicas confirm. */
export class HandOff implements CommitListener {
  private readonly routine: Routine
  private readonly strays = new Map<string, Address>()
  /** The zones under which the whole store was last looked through. */
  private scannedFor?: string

  constructor (private readonly parts: Parts) {
    this.routine = new Routine(parts.clock, SERVICE.repairIntervalMs, async () => this.round(), parts.onError)
  }

  start (): void {
    const { book, committer } = this.parts
    book.listeners.add(() => this.routine.soon(DELAY_MS))
    committer.listeners.add(this)
    this.routine.start(DELAY_MS)
  }

  async stop (): Promise<void> {
    await this.routine.stop()
  }

  committed (changes: EntryChange[]): void {
    for (const { after } of changes) {
      if (after == null || !this.isStray(after)) continue
      this.remember(after)
      this.routine.soon(DELAY_MS)
    }
  }

  private isStray ({ flags, position }: Entry): boolean {
    return (flags & Flag.replica) !== 0 && !this.parts.duties.covers(position)
  }

  /** With too many to remember, the next round looks through the whole store. */
  private remember ({ position, slot }: Address): void {
    if (this.strays.size < SERVICE.maxRememberedStrays) this.strays.set(pathOf({ position, slot }), { position, slot })
    else this.scannedFor = undefined
  }

  private async round (): Promise<void> {
    const { book, duties, replicas, signal, store } = this.parts
    const strays = [...this.strays.values()]
    this.strays.clear()
    const isReplicaOfAll = book.othersUp < (book.isServer ? replicas : 1)
    if (isReplicaOfAll) {
      // Whatever it takes meanwhile is found by the next scan.
      this.scannedFor = undefined
    } else if (this.scannedFor === duties.name) {
      const entries = await Promise.all(strays.map(async address => store.entry(address)))
      await this.handOffStrays(entries.filter(entry => entry != null))
    } else {
      this.scannedFor = duties.name
      for await (const entries of store.entriesIn(WHOLE_KEYSPACE)) {
        signal.throwIfAborted()
        await this.handOffStrays(entries)
      }
    }
  }

  private async handOffStrays (entries: Entry[]): Promise<void> {
    const strays = entries.filter(entry => this.isStray(entry))
    await Promise.all(strays.map(async entry => this.handOff(entry).catch(error => {
      this.remember(entry)
      this.parts.onError(error)
    })))
  }

  private async handOff (entry: Entry): Promise<void> {
    const { copyQueue, counters, ownRecords, store } = this.parts
    const delivery = await copyQueue.copyToAll(entry)
    if (delivery == null) return
    const { tally: { answers }, winner } = delivery
    counters.repairBytes += answers.size * entry.size
    if (!this.mayLetGo(delivery)) this.remember(entry)
    else if (winner != null && (entry.flags & Flag.published) !== 0) await ownRecords.giveWayTo(winner)
    else await store.clearFlags(entry, Flag.replica)
  }

  /** A replica that refuses will not change its mind, so a majority of confirmations has to do. */
  private mayLetGo (delivery: Delivery): boolean {
    const { book } = this.parts
    const { set, answers } = delivery.tally
    const haveAllSpoken = set.every(peer => answers.has(peer) || delivery.refusalAt(peer) != null)
    return !set.includes(book.self) && haveAllSpoken && isMajority(set, peer => answers.has(peer))
  }
}
