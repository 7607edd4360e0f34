import { SERVICE } from '../../common/defaults.js'
import { Routine } from '../../common/tasks.js'
import { WHOLE_KEYSPACE } from '../../common/zone.js'
import { majorityOf } from '../../network/routing/fan-out.js'
import { Flag, pathOf } from '../../store/layout.js'
import { adoptWinner } from '../write/own-records.js'
import type { Context } from '../context.js'
import type { Copier } from './copy-queue.js'
import type { Duties } from './duties.js'
import type { CommitListener, EntryChange } from '../../store/committer.js'
import type { Address, Entry } from '../../store/layout.js'

// Newcomers pull what they need first, and a peer that only blinked is back by then.
const DELAY_MS = 6 * SERVICE.repairDelayMs

/** Gives away the records that this node is no longer a replica of, and lets go of each once its true replicas confirm. */
export class HandOff implements CommitListener {
  private readonly routine: Routine
  private readonly strays = new Map<string, Address>()
  /** The zones under which the whole store was last looked through. */
  private scannedFor?: string

  constructor (private readonly context: Context, private readonly duties: Duties, private readonly copier: Copier) {
    this.routine = new Routine(context.clock, SERVICE.repairIntervalMs, async () => this.round(), context.onError)
  }

  start (): void {
    this.context.network.book.listeners.add(() => this.routine.soon(DELAY_MS))
    this.context.store.committer.listeners.add(this)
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
    return (flags & Flag.replica) !== 0 && !this.duties.covers(position)
  }

  private remember ({ position, slot }: Address): void {
    if (this.strays.size < SERVICE.maxRememberedStrays) this.strays.set(pathOf({ position, slot }), { position, slot })
    else this.scannedFor = undefined
  }

  private async round (): Promise<void> {
    const { network: { book }, replicas, signal, store } = this.context
    const strays = [...this.strays.values()]
    this.strays.clear()
    if (book.othersUp < (book.self.state === 'up' ? replicas : 1)) {
      // It is a replica of everything for now, and whatever it takes meanwhile is found by the next scan.
      this.scannedFor = undefined
    } else if (this.scannedFor === this.duties.name) {
      await this.handOff((await Promise.all(strays.map(async address => store.entry(address)))).filter(entry => entry != null))
    } else {
      this.scannedFor = this.duties.name
      for await (const entries of store.entriesIn(WHOLE_KEYSPACE)) {
        signal.throwIfAborted()
        await this.handOff(entries)
      }
    }
  }

  private async handOff (entries: Entry[]): Promise<void> {
    const { counters, network, onError, store } = this.context
    await Promise.all(entries.filter(entry => this.isStray(entry)).map(async entry => {
      try {
        const delivery = await this.copier.spread(entry)
        if (delivery == null) return
        const { tally: { set, answers }, refusals, winner } = delivery
        counters.repairBytes += answers.size * entry.size
        const confirmed = set.filter(peer => answers.has(peer)).length
        // A replica that refuses will not change its mind, so a majority of confirmations has to do.
        const isSafe = !set.includes(network.book.self) && confirmed + refusals.length === set.length && confirmed >= majorityOf(set)
        if (!isSafe) this.remember(entry)
        else if (winner != null && (entry.flags & Flag.published) !== 0) await adoptWinner(this.context, winner)
        else await store.clearFlags(entry, Flag.replica)
      } catch (error) {
        this.remember(entry)
        onError(error)
      }
    }))
  }
}
