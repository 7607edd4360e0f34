import { encode } from '@ipld/dag-cbor'
import { LRUCache } from 'lru-cache'
import { elapsedMs } from '../../common/clock.js'
import { SERVICE } from '../../common/defaults.js'
import { isForgery } from '../../common/errors.js'
import { Routine, breathe, withTimeout } from '../../common/tasks.js'
import { ALL_BITS, headOf, inZone, nameOfZone, splitZone } from '../../common/zone.js'
import { malformed } from '../../network/wire/message.js'
import { addressOfRecord, bundlesOf, pathOf } from '../../store/layout.js'
import { fingerprintOf } from '../../store/zone-digests.js'
import { encodeCursor, encodeFingerprints, encodeZone, readCursor, readFingerprints } from '../replica/pull.js'
import { earlierRecordsAt } from '../read/history.js'
import { readItems } from '../items.js'
import { storeAsReplica } from '../replica/intake.js'
import type { Context } from '../context.js'
import type { Duties } from './duties.js'
import type { Item } from '../items.js'
import type { Zone } from '../../common/zone.js'
import type { Message } from '../../network/wire/message.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Address } from '../../store/layout.js'
import type { ZoneDigest } from '../../store/zone-digests.js'

interface Difference extends ZoneDigest {
  zone: Zone
  theirs: bigint
}

const SPLIT_BITS = 4
const LOOKS = 3
// Records verified before other work gets a turn.
const BATCH_RECORDS = 64

/**
 * Compares this node's zones with the other replicas of each, and pulls what it lacks. Pulling from one neighbour
 * after another moves each record once, where pushing would move it once for every holder.
 */
export class Repair {
  backlog = 0
  private readonly routine: Routine
  /** The zones last compared with each neighbour, so that a change in the network costs only those it touches. */
  private readonly compared = new Map<Peer, { zones: string, at: number }>()
  private readonly fruitless = new LRUCache<string, { sums: string, at: number }>({ max: 4 * SERVICE.maxZones })

  constructor (private readonly context: Context, private readonly duties: Duties) {
    this.routine = new Routine(context.clock, SERVICE.repairIntervalMs / 3, async () => this.round(), context.onError)
  }

  start (): void {
    this.context.network.book.listeners.add(peer => {
      this.compared.delete(peer)
      this.routine.soon(SERVICE.repairDelayMs)
    })
    this.routine.start(SERVICE.repairDelayMs)
  }

  async stop (): Promise<void> {
    await this.routine.stop()
  }

  private async round (): Promise<void> {
    const { clock, log, network, signal: stopped } = this.context
    // Until then it knows too few peers to tell which zones are its own.
    await network.membership.joining
    const shared = this.duties.sharedZones()
    for (const peer of [...this.compared.keys()].filter(peer => !shared.has(peer))) this.compared.delete(peer)
    for (const [peer, zones] of shared) {
      const names = zones.map(nameOfZone).join()
      const last = this.compared.get(peer)
      if (peer.state === 'down' || (last?.zones === names && elapsedMs(clock, last.at) < SERVICE.repairIntervalMs)) continue
      this.compared.set(peer, { zones: names, at: clock.now() })
      try {
        await withTimeout(clock, SERVICE.repairTurnMs, stopped, async signal => this.mend(peer, await this.lastingDifferences(peer, zones, signal), signal))
      } catch (error) {
        stopped.throwIfAborted()
        network.blame(peer, error)
        log('repair with %p ended early - %e', peer.id, error)
      } finally {
        this.backlog = 0
      }
    }
  }

  private async differences (peer: Peer, zones: Zone[], signal: AbortSignal): Promise<Difference[]> {
    const [reply, mine] = await Promise.all([this.request(peer, { op: 'compare', zones: zones.map(encodeZone) }, signal), this.context.store.digests.of(zones, signal)])
    const theirs = readFingerprints(reply.sums, 'sums')
    if (theirs.length !== zones.length) throw malformed('sums')
    return zones.map((zone, index) => ({ zone, ...mine[index], theirs: theirs[index] })).filter(({ sum, theirs }) => theirs !== 0n && theirs !== sum)
  }

  /** Under load, most differences are writes that are still on their way. Asking again costs far less than the scans of a pull. */
  private async lastingDifferences (peer: Peer, zones: Zone[], signal: AbortSignal): Promise<Difference[]> {
    let differing = await this.differences(peer, zones, signal)
    for (let look = 1; look < LOOKS && differing.length > 0; look++) differing = await this.differences(peer, differing.map(({ zone }) => zone), signal)
    return differing
  }

  private async mend (peer: Peer, differing: Difference[], signal: AbortSignal): Promise<void> {
    const { clock, store } = this.context
    this.backlog += differing.length
    for (const { zone, count, sum, theirs } of differing) {
      signal.throwIfAborted()
      const name = `${peer.position}/${nameOfZone(zone)}`
      const sums = `${sum}/${theirs}`
      const tried = this.fruitless.get(name)
      if (tried?.sums !== sums || elapsedMs(clock, tried.at) > SERVICE.fruitlessPullMs) {
        if (count > SERVICE.zoneSplitEntries && zone.mask !== ALL_BITS) await this.mend(peer, await this.differences(peer, splitZone(zone, SPLIT_BITS), signal), signal)
        else await this.pull(peer, zone, signal)
        const [after] = await store.digests.of([zone], signal)
        if (after.sum === sum && store.committer.isWritable) this.fruitless.set(name, { sums, at: clock.now() })
      }
      this.backlog = Math.max(0, this.backlog - 1)
    }
  }

  private async pull (peer: Peer, zone: Zone, signal: AbortSignal): Promise<void> {
    const have: bigint[] = []
    for await (const entries of this.context.store.entriesIn(zone)) {
      if (have.push(...entries.map(fingerprintOf)) >= SERVICE.maxFingerprints) break
    }
    const request = { op: 'pull', zone: encodeZone(zone), have: encodeFingerprints(have.slice(0, SERVICE.maxFingerprints)) }
    for (let after: Address | undefined; ;) {
      const reply = await this.request(peer, after == null ? request : { ...request, after: encodeCursor(after) }, signal)
      const items = readItems(reply.items)
      for (let start = 0; start < items.length; start += BATCH_RECORDS) {
        signal.throwIfAborted()
        await Promise.all(items.slice(start, start + BATCH_RECORDS).map(async item => this.take(peer, zone, item, signal)))
        await breathe()
      }
      if (reply.last === undefined) return
      const last = readCursor(reply.last)
      if (after != null && pathOf(last) <= pathOf(after)) throw malformed('last')
      after = last
    }
  }

  /** A record that this node merely refuses is passed over. A forged one ends the exchange. */
  private async take (peer: Peer, zone: Zone, [packed, liveMs, guardMs, earlier]: Item, signal: AbortSignal): Promise<void> {
    const { counters, log, policy } = this.context
    try {
      const record = await policy.admit(packed)
      if (!inZone(zone, headOf(record.key.position))) return
      const { status } = await storeAsReplica(this.context, record, peer, { liveMs, guardMs })
      if (status === 'stored') counters.recordsRepaired++
      if (earlier > 0) await this.takeHistory(peer, record, signal)
    } catch (error) {
      if (isForgery(error)) throw error
      log.trace('a record from %p was not taken - %e', peer.id, error)
    }
  }

  private async takeHistory (peer: Peer, head: VerifiedRecord, signal: AbortSignal): Promise<void> {
    const entry = await this.context.store.entry(addressOfRecord(head))
    const held = new Set(entry == null ? [] : bundlesOf(entry).map(({ hash }) => hash))
    for await (const record of earlierRecordsAt(this.context, peer, head, hash => held.has(hash), signal)) {
      await storeAsReplica(this.context, record, peer, { liveMs: 0 })
    }
  }

  private async request (peer: Peer, message: Message, signal: AbortSignal): Promise<Message> {
    const reply = await this.context.network.request(peer, message, signal)
    this.context.counters.repairBytes += encode(message).byteLength + encode(reply).byteLength
    return reply
  }
}
