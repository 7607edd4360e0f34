import { SERVICE } from '../../common/defaults.js'
import { ZoneMap } from '../../common/zone-map.js'
import { headOf, prefixZone } from '../../common/zone.js'
import { Flag, pathOf } from '../../store/layout.js'
import { piecesOf } from '../owners/pieces.js'
import type { Zone } from '../../common/zone.js'
import type { Address, Entry } from '../../store/layout.js'
import type { PieceParts } from '../owners/pieces.js'

/** What there is to look through. */
export interface Leads {
  zones: Zone[]
  addresses: Address[]
}

// Strays that are too many to remember are found again by a scan of their sixteenth of the keyspace.
const OVERFLOW_BITS = 4

/**
 * Keeps track of strays: the records that this node took as a replica, and has no seat for. They are what it owes
 * to their owners. After a start it looks for them everywhere outside its own zones, and later only in those it loses.
 */
export class Strays {
  private readonly remembered = new Map<string, Address>()
  private unremembered = 0
  private unscanned = ZoneMap.of(false)
  private kept = { zones: ZoneMap.of(true), basis: [] as unknown[] }

  constructor (private readonly parts: PieceParts) {}

  get count (): number {
    return this.remembered.size + this.unremembered
  }

  get hasLeads (): boolean {
    return this.count > 0 || this.zonesToScan().length > 0
  }

  includes ({ flags, position }: Entry): boolean {
    return (flags & Flag.replica) !== 0 && !this.keptZones().at(headOf(position))
  }

  remember ({ position, slot }: Address): void {
    const path = pathOf({ position, slot })
    if (this.remembered.size < SERVICE.maxRememberedStrays || this.remembered.has(path)) {
      this.remembered.set(path, { position, slot })
      return
    }
    this.unremembered++
    this.scanLater(prefixZone(headOf(position), OVERFLOW_BITS))
  }

  forget (address: Address): void {
    this.remembered.delete(pathOf(address))
  }

  scanLater (zone: Zone): void {
    this.unscanned = this.unscanned.with(zone, true)
  }

  /** The caller remembers again whatever it finds and cannot hand on. */
  takeLeads (): Leads {
    const zones = this.zonesToScan()
    this.unscanned = ZoneMap.of(false)
    this.unremembered = 0
    return { zones, addresses: [...this.remembered.values()] }
  }

  private zonesToScan (): Zone[] {
    const kept = this.keptZones()
    const unscanned = this.unscanned.entries().filter(([, isUnscanned]) => isUnscanned)
    return unscanned.flatMap(([zone]) => kept.entries(zone)).filter(([, isKept]) => !isKept).map(([zone]) => zone)
  }

  private keptZones (): ZoneMap<boolean> {
    const { book, owners, seats } = this.parts
    const basis = [owners.plan, seats.map]
    if (basis.every((part, index) => part === this.kept.basis[index])) return this.kept.zones
    let zones = ZoneMap.of(false)
    // Nobody can pull from a node that has turned client.
    for (const { zone } of book.isServer ? piecesOf(this.parts) : []) zones = zones.with(zone, true)
    // Whatever was taken while a zone was kept, however briefly, is a stray now.
    for (const [zone] of zones.entries().filter(([, isKept]) => !isKept)) {
      for (const [lost, wasKept] of this.kept.zones.entries(zone)) {
        if (wasKept) this.scanLater(lost)
      }
    }
    this.kept = { zones, basis }
    return zones
  }
}
