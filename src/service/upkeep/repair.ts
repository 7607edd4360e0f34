import { LRUCache } from 'lru-cache'
import { elapsedMs } from '../../common/clock.js'
import { SERVICE } from '../../common/defaults.js'
import { Routine, withTimeout } from '../../common/tasks.js'
import { ALL_BITS, nameOfZone, splitZone } from '../../common/zone.js'
import { ZoneExchange } from './zone-exchange.js'
import type { Duties } from './duties.js'
import type { Difference, ZoneExchangeParts } from './zone-exchange.js'
import type { Zone } from '../../common/zone.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Uses } from '../shared.js'

interface Parts
  extends Uses<'book' | 'clock' | 'committer' | 'membership' | 'offenders' | 'onError' | 'signal'>, ZoneExchangeParts {
  duties: Duties
}

const SPLIT_BITS = 4

/**
 * Compares this node's zones with the other replicas of each, and pulls what it lacks. Pulling from one neighbour
 * after another moves each record once, where pushing would move it once for every holder.
 */
export class Repair {
  backlog = 0
  private readonly routine: Routine
  /** The zones last compared with each neighbour, so that a change in the network costs only those it touches. */
  private readonly compared = new Map<Peer, { zones: string, at: number }>()
  /** The differences that a pull did nothing for, by neighbour and zone. */
  private readonly fruitless = new LRUCache<string, { sums: string, at: number }>({ max: 4 * SERVICE.maxZones })

  constructor (private readonly parts: Parts) {
    this.routine = new Routine(parts.clock, SERVICE.repairIntervalMs / 3, async () => this.round(), parts.onError)
  }

  start (): void {
    const { book } = this.parts
    book.listeners.add(peer => {
      this.compared.delete(peer)
      this.routine.soon(SERVICE.repairDelayMs)
    })
    this.routine.start(SERVICE.repairDelayMs)
  }

  async stop (): Promise<void> {
    await this.routine.stop()
  }

  private async round (): Promise<void> {
    const { clock, duties, membership } = this.parts
    // Until then it knows too few peers to tell which zones are its own.
    await membership.joining
    const shared = duties.sharedZones()
    for (const peer of this.compared.keys()) {
      if (!shared.has(peer)) this.compared.delete(peer)
    }
    for (const [peer, zones] of shared) {
      const names = zones.map(nameOfZone).join()
      const last = this.compared.get(peer)
      const wasJustCompared = last?.zones === names && elapsedMs(clock, last.at) < SERVICE.repairIntervalMs
      if (peer.state === 'down' || wasJustCompared) continue
      this.compared.set(peer, { zones: names, at: clock.now() })
      await this.takeTurn(peer, zones)
    }
  }

  private async takeTurn (peer: Peer, zones: Zone[]): Promise<void> {
    const { clock, log, offenders, signal: stopped } = this.parts
    try {
      await withTimeout(clock, SERVICE.repairTurnMs, stopped, async signal => {
        const exchange = new ZoneExchange(this.parts, peer, signal)
        await this.mendAll(exchange, await exchange.lastingDifferences(zones))
      })
    } catch (error) {
      stopped.throwIfAborted()
      offenders.blame(peer, error)
      log('repair with %p ended early - %e', peer.id, error)
    } finally {
      this.backlog = 0
    }
  }

  private async mendAll (exchange: ZoneExchange, differences: Difference[]): Promise<void> {
    this.backlog += differences.length
    for (const difference of differences) {
      exchange.signal.throwIfAborted()
      await this.mend(exchange, difference)
      this.backlog = Math.max(0, this.backlog - 1)
    }
  }

  private async mend (exchange: ZoneExchange, { zone, count, sum, theirs }: Difference): Promise<void> {
    const { clock, committer, digests } = this.parts
    const { peer, signal } = exchange
    const name = `${peer.position}/${nameOfZone(zone)}`
    const sums = `${sum}/${theirs}`
    const tried = this.fruitless.get(name)
    if (tried?.sums === sums && elapsedMs(clock, tried.at) <= SERVICE.fruitlessPullMs) return

    const isWorthSplitting = count > SERVICE.zoneSplitEntries && zone.mask !== ALL_BITS
    if (isWorthSplitting) await this.mendAll(exchange, await exchange.differences(splitZone(zone, SPLIT_BITS)))
    else await exchange.pull(zone)

    // With a failing disk, the same pull may yet work.
    const [after] = await digests.of([zone], signal)
    if (after.sum === sum && committer.isWritable) this.fruitless.set(name, { sums, at: clock.now() })
  }
}
