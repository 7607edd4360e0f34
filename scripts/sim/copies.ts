import { DEFAULT_LIMITS } from '../../dist/index.js'
import { byVersion, hasSucceeded, nameOf } from '../checker/slot-history.js'
import { nearestFirst } from '../support/placement.js'
import { bytesOn, holdingOf, largestShareOn, nameOfHolding, slotsBeside } from './holdings.js'
import { RECORD_BYTES, clockErrorOf } from './mix.js'
import { EPOCH, SECOND } from './world/time.js'
import type { Holding } from './holdings.js'
import type { SimulatedNode } from './node.js'
import type { Scene } from './scene.js'
import type { Slot } from './slots.js'
import type { Finding } from '../checker/journal.js'

const OWNERS_MARGIN = 1.25

/** What the network owed a slot at the end of the last calm, and how many of those copies faults have taken since. */
interface Cover {
  version: number
  /** The owners that had room for it. */
  due: SimulatedNode[]
  destroyed: number
}

/** Knows where every copy is, by looking at the disks, and where it should be. */
export class Copies {
  private readonly covers = new Map<Slot, Cover>()
  private owners = new Map<string, SimulatedNode[]>()
  private ownersAmong = ''

  constructor (private readonly scene: Scene) {}

  /** The newest record of the slot that any server holds as a replica. */
  newest (slot: Slot): Holding | undefined {
    const held = this.scene.cluster.servers.map(({ disk }) => holdingOf(disk, slot))
    const replicas = held.filter((holding): holding is Holding => holding?.isReplica === true)
    return replicas.sort((a, b) => byVersion(b, a)).at(0)
  }

  /** The put that a reader should see once the network has mended, if any. */
  visiblePlace (slot: Slot): number | undefined {
    const newest = this.newest(slot)
    return newest != null && !this.hasExpired(newest) ? newest.place : undefined
  }

  /** Whether nodes can honestly disagree on whether the slot's record has expired. */
  isAtEndOfLife (slot: Slot): boolean {
    const { mix, time } = this.scene
    const leftMs = (this.newest(slot)?.end ?? Infinity) - EPOCH - time.now
    return Math.abs(leftMs) <= clockErrorOf(mix) + SECOND
  }

  /** For a copy, which neither shares nor slots hold back. */
  hasRoom ({ disk }: SimulatedNode, slot: Slot): boolean {
    const { maxStoreBytes } = this.scene.mix.limits
    return maxStoreBytes == null || holdingOf(disk, slot) != null || bytesOn(disk) + RECORD_BYTES <= maxStoreBytes
  }

  /** Whether so many of the key's owners have used up even an owner's margin that no majority may become current. */
  isOverfull (key: string): boolean {
    const { maxStoreBytes = Infinity } = this.scene.mix.limits
    const owners = this.ownersOf(key)
    const full = owners.filter(({ disk }) => bytesOn(disk) + RECORD_BYTES > maxStoreBytes * OWNERS_MARGIN)
    return 2 * full.length >= owners.length
  }

  /** Whether the slot's newest record is of a write that failed, and lies with a stand-in for lack of room. */
  isShutOut (slot: Slot): boolean {
    const newest = this.newest(slot)
    const { writes } = this.scene.checker.historyOf(slot.key, slot.name)
    const hasFailed = newest?.place != null && !hasSucceeded(writes[newest.place])
    const isWithAnOwner = this.ownersOf(slot.key).some(({ disk }) => holdingOf(disk, slot) != null)
    return hasFailed && !isWithAnOwner && this.isOverfull(slot.key)
  }

  /** Whether some limit may have an owner refuse a new record in the slot. */
  mayRefuse (slot: Slot): boolean {
    const { maxStoreBytes, maxSlotsPerKey = Infinity } = this.scene.mix.limits
    if (maxStoreBytes == null) return false
    return this.ownersOf(slot.key).some(owner => {
      const isOverShare = largestShareOn(owner.disk) + RECORD_BYTES > maxStoreBytes * DEFAULT_LIMITS.maxPeerShare
      return !this.hasRoom(owner, slot) || isOverShare || slotsBeside(owner.disk, slot) >= maxSlotsPerKey
    })
  }

  /** What is wrong with the slot's copies, for a network that has had time to mend. */
  faultOf (slot: Slot): Finding | undefined {
    const { checker, cluster } = this.scene
    const { key, name } = slot
    const history = checker.historyOf(key, name)
    const owed = history.writes.filter(write => hasSucceeded(write) && !write.isExcused).sort(byVersion).at(-1)
    const since = owed?.startedAt ?? history.writes.at(-1)?.startedAt
    const finding = (kind: string, message: string): Finding => ({ kind, key, slot: name, message, since })
    const newest = this.newest(slot)

    const owedOrNewer = history.writes.filter(({ version }) => version >= (owed?.version ?? 0))
    const mayHaveExpired = owedOrNewer.some(({ mayExpireAt }) => mayExpireAt != null)
    const isLost = owed != null && (newest == null ? !mayHaveExpired : newest.version < owed.version)
    if (isLost) return finding('lost', `no server holds ${nameOf(owed)}, or anything newer`)
    if (newest == null || this.isAtEndOfLife(slot)) return undefined

    const owners = this.ownersOf(key)
    const able = owners.filter(owner => this.hasRoom(owner, slot))
    const lacking = able.filter(owner => !this.agrees(holdingOf(owner.disk, slot), newest))
    if (lacking.length === owners.length) return finding('stranded', `no owner holds ${nameOfHolding(newest)}`)
    if (lacking.length > 0) return finding('weak', `${nameOfHolding(newest)} is not on ${namesOf(lacking)}`)

    // A server is right to keep what the owners have no room for.
    if (able.length < owners.length) return undefined
    const strays = cluster.servers.filter(server => !owners.includes(server) && holdingOf(server.disk, slot)?.isReplica)
    if (strays.every(server => this.standsInForFull(server, owners))) return undefined
    return finding('stray', `it is still on ${namesOf(strays)}, besides its owners`)
  }

  /** Whether a disk that holds `held` would give the same answer as one that holds `newest`. */
  agrees (held: Holding | undefined, newest: Holding): boolean {
    if (this.hasExpired(newest)) return held == null || held.place == null || this.hasExpired(held)
    if (held == null || held.isMarker) return false
    // The renewals of a kept-alive record differ only in version, and one may be on its way.
    return newest.place == null ? held.version === newest.version : held.place === newest.place
  }

  /** A calm has ended, by when each slot was due to be at full strength, whether it is or not. */
  noteCalm (): void {
    for (const slot of this.scene.slots.all) {
      const due = this.ownersOf(slot.key).filter(owner => this.hasRoom(owner, slot))
      this.covers.set(slot, { version: this.newest(slot)?.version ?? -1, due, destroyed: 0 })
    }
  }

  /**
   * Runs `destroy`, which empties or takes away the node's disk. A write that loses its last copy to that is excused,
   * unless a calm should have given it more copies than have been destroyed since.
   */
  whileDestroying (node: SimulatedNode, destroy: () => void): void {
    const { checker, journal, slots } = this.scene
    const before = slots.all.map(slot => this.newest(slot))
    const held = slots.all.map(slot => holdingOf(node.disk, slot))
    destroy()
    slots.all.forEach((slot, index) => {
      const cover: Cover = this.covers.get(slot) ?? { version: -1, due: [], destroyed: 0 }
      if (held[index]?.isReplica === true || cover.due.includes(node)) cover.destroyed++
      const last = before[index]
      const survivor = this.newest(slot)?.version ?? -1
      if (last == null || last.version <= survivor) return this.excuseIfOnlyOvertaken(slot, held[index], cover)

      const history = checker.historyOf(slot.key, slot.name)
      const wasCovered = cover.version > survivor && cover.destroyed < cover.due.length && !this.hasExpired(last)
      const owed = history.writes.filter(write => hasSucceeded(write) && !write.isExcused && write.version > survivor)
      const [lost] = owed.filter(({ version }) => version <= cover.version).sort(byVersion).reverse()
      if (wasCovered && lost != null) {
        const cause = `it was due ${cover.due.length} at the last calm, and faults have taken only ${cover.destroyed}`
        const message = `${nameOf(lost)} has lost its last copy, though ${cause}`
        journal.report({ kind: 'lost', key: slot.key, slot: slot.name, message, since: lost.startedAt })
      }
      // Either way, the reads that follow are not to blame.
      checker.excuseLoss(history, survivor, last.version)
    })
  }

  /**
   * Call before the node is put back to an old backup, and call the result as it starts again. No server can tell that
   * its disk is old, so what it has forgotten is excused if it can then reach no owner that still has it.
   */
  beforeRollingBack (node: SimulatedNode): () => void {
    const { checker, links, slots } = this.scene
    const forgotten = slots.all.map(slot => holdingOf(node.disk, slot))
    const isInReach = ({ isResponsive, site }: SimulatedNode): boolean =>
      isResponsive && !links.isBlocked(node.site, site) && !links.isBlocked(site, node.site)
    return () => slots.all.forEach((slot, index) => {
      const last = forgotten[index]
      const owners = this.ownersOf(slot.key)
      if (last?.isReplica !== true || !owners.includes(node)) return
      const witnesses = owners.filter(owner => owner === node || isInReach(owner))
      const survivor = Math.max(...witnesses.map(({ disk }) => holdingOf(disk, slot)?.version ?? -1))
      const isOnlyAway = survivor < last.version && (this.newest(slot)?.version ?? -1) >= last.version
      if (isOnlyAway) checker.excuseLoss(checker.historyOf(slot.key, slot.name), survivor, last.version)
    })
  }

  describe (slot: Slot): string {
    const owners = this.ownersOf(slot.key)
    const others = this.scene.cluster.nodes.filter(node => !owners.includes(node) && holdingOf(node.disk, slot) != null)
    const list = (nodes: SimulatedNode[]): string => {
      const byHolding = new Map<string, SimulatedNode[]>()
      for (const node of nodes) {
        const name = nameOfHolding(holdingOf(node.disk, slot))
        byHolding.set(name, [...byHolding.get(name) ?? [], node])
      }
      return [...byHolding].map(([name, holders]) => `${name} on ${namesOf(holders)}`).join('; ')
    }
    return `Owners: ${list(owners)}.${others.length === 0 ? '' : ` Others: ${list(others)}.`}`
  }

  /**
   * The last copy of a write is gone just the same if all that is newer lies with stand-ins, and was never confirmed.
   * Reads need not show that before the next calm, and from then on they must.
   */
  private excuseIfOnlyOvertaken (slot: Slot, destroyed: Holding | undefined, cover: Cover): void {
    const { checker, cluster, time } = this.scene
    const history = checker.historyOf(slot.key, slot.name)
    const owed = history.lastOwed(time.now)
    const wasCovered = destroyed != null && destroyed.version <= cover.version && cover.destroyed < cover.due.length
    if (destroyed?.isReplica !== true || owed?.version !== destroyed.version || wasCovered) return
    const owners = this.ownersOf(slot.key)
    const versions = cluster.servers.flatMap(server => {
      const holding = holdingOf(server.disk, slot)
      if (holding?.isReplica !== true) return []
      const isUnconfirmed = holding.version > owed.version && holding.place !== owed.place
      return isUnconfirmed && !owners.includes(server) ? [] : [holding.version]
    })
    const survivor = Math.max(-1, ...versions)
    if (survivor < owed.version) checker.excuseLoss(history, survivor, owed.version)
  }

  /** A full owner is left off the roster until it has the whole zone, and a former one then keeps all of that. */
  private standsInForFull (server: SimulatedNode, owners: SimulatedNode[]): boolean {
    const { faults, limits: { maxStoreBytes = Infinity } } = this.scene.mix
    // The keys under grants are among no slots, and their records are larger.
    const isNearlyFull = ({ disk }: SimulatedNode): boolean => bytesOn(disk) + 2 * RECORD_BYTES > maxStoreBytes
    if (faults.includes('revoke') && owners.some(isNearlyFull)) return true
    const held = this.scene.slots.all.filter(slot => holdingOf(server.disk, slot)?.isReplica)
    const lacksRoom = (owner: SimulatedNode, slot: Slot): boolean =>
      this.ownersOf(slot.key).includes(owner) && !this.hasRoom(owner, slot)
    return owners.some(owner => held.some(slot => lacksRoom(owner, slot)))
  }

  private hasExpired ({ end }: Holding): boolean {
    return end <= EPOCH + this.scene.time.now
  }

  /** The nearest servers, counting those that are down. */
  private ownersOf (key: string): SimulatedNode[] {
    const { cluster: { servers }, mix } = this.scene
    const among = servers.map(({ peerId }) => peerId.toString()).join()
    if (among !== this.ownersAmong) this.owners = new Map()
    this.ownersAmong = among
    const owners = this.owners.get(key) ?? nearestFirst(key, servers).slice(0, mix.replicas)
    this.owners.set(key, owners)
    return owners
  }
}

export function namesOf (nodes: SimulatedNode[]): string {
  return nodes.map(({ name }) => name).join(' ')
}
