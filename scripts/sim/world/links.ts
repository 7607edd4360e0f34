import type { Trace } from './trace.js'
import type { SimulatedTransport } from './transport.js'
import type { VirtualTime } from './time.js'
import type { Random } from '../../support/random.js'
import type { Multiaddr } from '@multiformats/multiaddr'

/** A machine's place on the network. */
export interface Site {
  name: string
  address: Multiaddr
  /** A machine that is off answers nothing. One that is on refuses what no process takes. */
  isPowered: boolean
  /** The process that takes connections there. */
  listener?: SimulatedTransport
  /** Added to each packet to or from it, and as much again at random. */
  extraDelayMs: number
  /** Whether its dials and its new streams take no time, so that a measurement leaves them out. */
  hasFreeDials?: boolean
}

/** Whether packets from one site to another vanish. */
export type Cut = (from: Site, to: Site) => boolean

export interface LinkQuality {
  /** One way. */
  delayMs: number
  jitterMs: number
}

/** The wires between the sites. */
export class Links {
  readonly cuts = new Set<Cut>()
  /** The chance that an answer in a lookup leaves out a peer that it should name. */
  lookupMissRate = 0
  private readonly sites = new Map<string, Site>()

  constructor (
    readonly time: VirtualTime,
    readonly random: Random,
    readonly trace: Trace,
    private readonly quality: LinkQuality
  ) {}

  add (site: Site): void {
    this.sites.set(site.address.toString(), site)
  }

  siteAt (address: Multiaddr): Site | undefined {
    return this.sites.get(address.toString())
  }

  powerAll (): void {
    for (const site of this.sites.values()) site.isPowered = true
  }

  isBlocked (from: Site, to: Site): boolean {
    if (!to.isPowered) return true
    for (const cut of this.cuts) {
      if (cut(from, to)) return true
    }
    return false
  }

  delayMs (from: Site, to: Site): number {
    const extraMs = from.extraDelayMs + to.extraDelayMs
    return this.quality.delayMs + extraMs + this.random.fraction() * (this.quality.jitterMs + extraMs)
  }
}
