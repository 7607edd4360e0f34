import { formatKey } from '../../dist/index.js'
import { hasSucceeded } from '../checker/slot-history.js'
import { range } from '../support/figures.js'
import { Calls } from './calls.js'
import { holdingOf, nameOfHolding } from './holdings.js'
import { MAX_SERVERS, clockErrorOf } from './mix.js'
import { IDS, TAGS } from './slots.js'
import { Watcher } from './watcher.js'
import { MINUTE, SECOND } from './world/time.js'
import type { Copies } from './copies.js'
import type { Call } from './mix.js'
import type { SimulatedNode } from './node.js'
import type { Scene } from './scene.js'
import type { Slot } from './slots.js'
import type { Finding } from '../checker/journal.js'
import type { Write } from '../checker/slot-history.js'
import type { Random } from '../support/random.js'

interface Pin {
  node: SimulatedNode
  key: string
}

const DELETION_TRIES = 4
const MAX_WATCHERS = 4
const MAX_PINS = 3
const STRICT_SHARE = 0.2
const SEEDING_GAP_MS = 50
const BURST_MS = 3 * SECOND
// In a large network, a few nodes make most calls, so that some calls find their key's region known.
const REGULAR_CALLERS = 16

const follows = (node: SimulatedNode, key: string) => (other: Pin): boolean => other.node === node && other.key === key

/** What the network's users do. They go on calling whatever happens, and wait for no answer before the next call. */
export class Work {
  /** A kept-alive record could not be deleted at the end, so its author is right to go on. */
  mayStillRenew = false
  readonly calls: Calls
  /** Calls that have not ended. Watches are apart. */
  private readonly underWay = new Set<Promise<unknown>>()
  private readonly watchers = new Set<Watcher>()
  private pins: Pin[] = []
  /** Every pin that was ever asked for, since even one that failed may stand. */
  private readonly askedPins: Pin[] = []
  /** The author of each acknowledged keep-alive, for as long as it has the disk that it wrote with. */
  private readonly authors = new Map<Write, SimulatedNode>()

  constructor (private readonly scene: Scene, private readonly random: Random) {
    this.calls = new Calls(scene)
  }

  /** Writes every cold key once. */
  async seed (): Promise<void> {
    const { slots, time } = this.scene
    await Promise.all(slots.cold.map(async (slot, index) => {
      await time.sleep(index * SEEDING_GAP_MS)
      await this.put(slot)
    }))
  }

  async keepCalling (until: Promise<unknown>): Promise<void> {
    const { cluster, mix, time } = this.scene
    let isOver = false
    const end = until.finally(() => { isOver = true })
    while (!isOver) {
      if (cluster.responsive.length > 0) this.track(this.kinds[this.random.pick(mix.calls)]())
      await time.sleep(-Math.log(1 - this.random.fraction()) * SECOND / mix.callsPerSecond)
    }
    await end
  }

  /** The first seconds of a fault do the most harm, and on a hot key the next write would hide it. */
  burst (): void {
    const { cluster, mix, slots, time } = this.scene
    const call = async (): Promise<unknown> => {
      await time.sleep(this.random.between(0, BURST_MS))
      if (cluster.responsive.length === 0) return undefined
      const slot = this.random.pick(slots.cold)
      return this.random.chance(0.7) ? this.put(slot) : this.calls.get(this.caller(), slot.key)
    }
    for (let count = 0; count < mix.callsAStrike; count++) this.track(call())
  }

  /** A node has lost what it had been asked to pin and to keep alive. */
  forget (node: SimulatedNode): void {
    this.pins = this.pins.filter(pin => pin.node !== node)
    for (const [write, author] of this.authors) {
      if (author === node) this.authors.delete(write)
    }
  }

  /** What is wrong with the calls, watches, pins and keep-alives, for a network that has had time to mend. */
  faults (copies: Copies): Finding[] {
    const { size } = this.underWay
    const pins = this.pins.filter(({ node }) => this.scene.cluster.nodes.includes(node))
    return [
      ...size === 0 ? [] : [{ kind: 'hung', message: `${size} calls have not returned` }],
      ...[...this.watchers].flatMap(watcher => watcher.faults(copies)),
      ...pins.flatMap(pin => this.pinFaults(pin, copies)),
      ...this.lapses(copies)
    ]
  }

  /** Ends all that would keep a node busy. */
  async windUp (): Promise<void> {
    const { checker, cluster, slots } = this.scene
    await Promise.all([...this.watchers].map(async watcher => watcher.stop()))
    this.pins = []
    for (const node of cluster.responsive) {
      await node.call(async store => Promise.all(store.pins().map(async key => store.unpin(key))))
    }
    for (const slot of slots.hot) {
      const wasKeptAlive = checker.historyOf(slot.key, slot.name).writes.some(({ mayExpireAt }) => mayExpireAt != null)
      if (wasKeptAlive && !await this.deleteSomewhere(slot)) this.mayStillRenew = true
    }
  }

  /** A node whose clock is far ahead is refused, and so is a tombstone for which a full store has no room. */
  private async deleteSomewhere (slot: Slot): Promise<boolean> {
    for (let tries = 0; tries < DELETION_TRIES; tries++) {
      if (hasSucceeded(await this.calls.write(this.caller(), slot, {}))) return true
    }
    return false
  }

  private readonly kinds: Record<Call, () => Promise<unknown>> = {
    put: async () => this.put(this.anySlot(0.2)),
    delete: async () => this.calls.write(this.caller(), this.anySlot(0.1), {}),
    conditional: async () => this.race(this.anySlot(0.1)),
    'keep-alive': async () => {
      const node = this.caller()
      const options = { tag: this.random.pick(TAGS), keepAliveMs: this.random.scaled(10 * SECOND, MINUTE) }
      const write = this.calls.write(node, this.random.pick(this.scene.slots.hot), options)
      if ((await write).outcome === 'acknowledged') this.authors.set(await write, node)
    },
    get: async () => {
      const id = this.random.chance(0.2) ? this.random.pick(IDS) : undefined
      const strict = this.random.chance(STRICT_SHARE)
      return this.calls.get(this.caller(), this.anySlot(0.4).key, { id, strict })
    },
    query: async () => this.calls.query(this.caller(), this.anySlot(0.2).key, this.random.pick(TAGS)),
    watch: async () => {
      if (this.watchers.size < MAX_WATCHERS) this.watch(this.caller(), this.anySlot(0.1).key)
      else if (this.random.chance(0.3)) await this.random.pick([...this.watchers]).stop()
    },
    pin: async () => {
      if (this.pins.length < MAX_PINS) await this.pin(this.caller(), this.anySlot(0.3).key)
      else if (this.random.chance(0.3)) await this.unpin(this.random.pick(this.pins))
    }
  }

  private track (call: Promise<unknown>): void {
    this.underWay.add(call)
    void call.finally(() => this.underWay.delete(call))
  }

  private caller (): SimulatedNode {
    const { cluster: { responsive }, mix } = this.scene
    const isRegular = mix.servers > MAX_SERVERS && this.random.chance(0.9)
    // The oldest are the likeliest to leave, and the newest know least.
    const first = Math.floor(Math.min(mix.servers, responsive.length) / 2)
    return this.random.pick(isRegular ? responsive.slice(first, first + REGULAR_CALLERS) : responsive)
  }

  private anySlot (coldChance: number): Slot {
    const { hot, cold } = this.scene.slots
    return this.random.pick(this.random.chance(coldChance) ? cold : hot)
  }

  private async put (slot: Slot): Promise<Write> {
    const { random } = this
    return this.calls.write(this.caller(), slot, { tag: random.pick(TAGS), strict: random.chance(STRICT_SHARE) })
  }

  /** Up to three writers start from one read, some at once and some seconds later. */
  private async race (slot: Slot): Promise<void> {
    const { cluster, time } = this.scene
    const found = await this.calls.get(this.caller(), slot.key)
    if (found == null) return
    const ifVersion = found.find(record => record.slot === slot.name)?.version ?? 0
    await Promise.all(range(1 + this.random.below(3)).map(async () => {
      await time.sleep(this.random.chance(0.5) ? 0 : this.random.scaled(1, 5 * SECOND))
      const tag = this.random.chance(0.1) ? undefined : this.random.pick(TAGS)
      if (cluster.responsive.length > 0) await this.calls.write(this.caller(), slot, { tag, ifVersion })
    }))
  }

  private watch (node: SimulatedNode, key: string): void {
    const isFirst = ![...this.watchers, ...this.askedPins].some(follows(node, key))
    const watcher = new Watcher(this.scene, this.calls, node, key, isFirst)
    this.watchers.add(watcher)
    void watcher.ended.then(() => this.watchers.delete(watcher))
  }

  /** Each node pins a key only once, so that a pin and an unpin never race. */
  private async pin (node: SimulatedNode, key: string): Promise<void> {
    if (this.askedPins.some(follows(node, key))) return
    this.askedPins.push({ node, key })
    try {
      await node.call(async store => store.pin(key))
      this.pins.push({ node, key })
    } catch (error) {
      this.calls.codeOf(error)
      // It stands even if its records could not all be kept at once.
      const pinned = await node.call(async store => store.pins().map(formatKey)).catch((): string[] => [])
      if (pinned.includes(formatKey(key))) this.pins.push({ node, key })
    }
  }

  private async unpin (pin: Pin): Promise<void> {
    this.pins = this.pins.filter(other => other !== pin)
    await pin.node.call(async store => store.unpin(pin.key)).catch(error => this.calls.codeOf(error))
  }

  private pinFaults ({ node, key }: Pin, copies: Copies): Finding[] {
    const { checker, slots } = this.scene
    return slots.under(key).flatMap(slot => {
      const [held, newest] = [holdingOf(node.disk, slot), copies.newest(slot)]
      if (newest == null || copies.isAtEndOfLife(slot) || !copies.hasRoom(node, slot)) return []
      // A pin may hold the only copy of something newer.
      if (copies.agrees(held, newest) || (held?.version ?? -1) > newest.version) return []
      const message = `${node.name} has pinned the key, and holds ${nameOfHolding(held)}, not ${nameOfHolding(newest)}`
      const since = checker.historyOf(key, slot.name).writes.at(-1)?.startedAt
      return [{ kind: 'pin-behind', key, slot: slot.name, message, since }]
    })
  }

  private lapses (copies: Copies): Finding[] {
    const { checker, cluster, mix, slots, time } = this.scene
    // A life of seconds means nothing between clocks that are minutes apart.
    if (clockErrorOf(mix) > 0) return []
    return slots.hot.flatMap(slot => {
      const candidates = checker.historyOf(slot.key, slot.name).candidates({ startedAt: time.now, endedAt: time.now })
      const author = candidates.length === 1 ? this.authors.get(candidates[0]) : undefined
      if (author == null || !cluster.nodes.includes(author)) return []
      const [{ place, startedAt }] = candidates
      // One that expired during a fault has given up its room, and may be refused like any new record.
      if (copies.visiblePlace(slot) === place || copies.mayRefuse(slot)) return []
      const message = `#${place} has lapsed, though ${author.name} was told to keep it alive`
      return [{ kind: 'lapsed', key: slot.key, slot: slot.name, message, since: startedAt }]
    })
  }
}
