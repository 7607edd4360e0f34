// The figures of a large network under churn. They come from the nodes' own counters, and no check depends on them.
import { figure, median, sum } from '../support/figures.js'
import { Sweep, spreadOf } from './sweep.js'
import { SECOND } from './world/time.js'
import type { Calls } from './calls.js'
import type { Life } from './node.js'
import type { Scene } from './scene.js'
import type { Counters } from '../../dist/index.js'
import type { Random } from '../support/random.js'

export type Figures = Record<string, string>

const spread = (numbers: number[]): string => `median ${figure(median(numbers))}, most ${figure(Math.max(...numbers))}`

/** Measures from when it is made until it is read. */
export class Meter {
  private readonly startedAt: number
  private readonly countersBefore: Map<Life, Counters>
  private readonly countsBefore: Scene['checker']['counts']
  private readonly sweeps: Record<'server' | 'serverWithDials' | 'client', Sweep>

  constructor (private readonly scene: Scene, private readonly calls: Calls, random: Random) {
    this.startedAt = scene.time.now
    this.countersBefore = new Map(this.lives().map(life => [life, life.service.status().counters]))
    this.countsBefore = { ...scene.checker.counts }
    this.sweeps = {
      server: new Sweep(scene, random.fork('sweep'), { isClient: false, hasFreeDials: true }),
      serverWithDials: new Sweep(scene, random.fork('sweep with dials'), { isClient: false, hasFreeDials: false }),
      client: new Sweep(scene, random.fork('sweep of a client'), { isClient: true, hasFreeDials: true })
    }
  }

  async sweepDuring (storm: Promise<void>): Promise<void> {
    await Promise.all(Object.values(this.sweeps).map(async sweep => sweep.during(storm)))
  }

  read (): Figures {
    const { checker, mix, time } = this.scene
    const seconds = (time.now - this.startedAt) / SECOND
    const lives = this.lives()
    const stayers = lives.filter(life => this.countersBefore.has(life))
    const growth = (life: Life, name: keyof Counters): number =>
      life.service.status().counters[name] - (this.countersBefore.get(life)?.[name] ?? 0)
    const total = (name: keyof Counters): number => sum(lives.map(life => growth(life, name)))
    const count = (name: keyof typeof checker.counts): number => checker.counts[name] - this.countsBefore[name]

    const roundTripMs = 2 * mix.link.delayMs + mix.link.jitterMs
    const roundTrips = (isCold: boolean): string => {
      const trips = this.calls.timings.filter(timing => timing.isCold === isCold).map(({ ms }) => ms / roundTripMs)
      if (trips.length === 0) return 'no such reads'
      return `${spreadOf(trips)}, over ${trips.length} reads`
    }
    const lookups = total('lookups')
    const mean = (name: keyof Counters): string => figure(total(name) / Math.max(1, lookups))
    return {
      'servers at the end, and how many of them are new': `${lives.length} and ${lives.length - stayers.length}`,
      'seconds of churn': figure(seconds),
      reads: `${count('reads')}, of which ${count('failedReads')} failed and ${count('wrongReads')} were wrong`,
      writes: `${count('acknowledged')} acknowledged, ${count('refused')} refused, ${count('unacknowledged')} failed`,
      'round trips of a read that needs no lookup first': roundTrips(false),
      'round trips of a read that does, with its dials': roundTrips(true),
      'round trips of a server reading random keys, dials apart': this.sweeps.server.describe(roundTripMs),
      'the same until the last answer': this.sweeps.server.describeAnswers(roundTripMs),
      'the same with its dials': this.sweeps.serverWithDials.describe(roundTripMs),
      'round trips of a client reading random keys, dials apart': this.sweeps.client.describe(roundTripMs),
      'hops and requests of a lookup': `${mean('lookupHops')} and ${mean('lookupRequests')}, over ${lookups} lookups`,
      'servers that a server has spoken to': spread(lives.map(({ service }) => service.status().peers)),
      'connections of a server': spread(lives.map(({ transport }) => transport.connectionCount())),
      'bytes that a server sends a second': spread(stayers.map(life => growth(life, 'bytesSent') / seconds))
    }
  }

  private lives (): Life[] {
    return this.scene.cluster.servers.map(({ life }) => life).filter((life): life is Life => life?.isReady === true)
  }
}
