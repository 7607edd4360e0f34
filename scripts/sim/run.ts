import { inspect } from 'node:util'
import { Checker } from '../checker/checker.js'
import { Journal, formatLine, placeOf } from '../checker/journal.js'
import { range } from '../support/figures.js'
import { Random } from '../support/random.js'
import { Cluster, newKey } from './cluster.js'
import { Copies } from './copies.js'
import { Faults } from './faults.js'
import { loadsOf } from './idleness.js'
import { MAX_SERVERS, drawMix } from './mix.js'
import { Meter } from './meter.js'
import { SIGNERS, Slots } from './slots.js'
import { Work } from './work.js'
import { Links } from './world/links.js'
import { MINUTE, SECOND, VirtualTime } from './world/time.js'
import { Trace } from './world/trace.js'
import type { Load } from './idleness.js'
import type { Figures } from './meter.js'
import type { Mix, MixOptions, Storm } from './mix.js'
import type { SimulatedNode } from './node.js'
import type { Scene } from './scene.js'
import type { Finding, Violation } from '../checker/journal.js'

export interface RunOptions extends MixOptions {
  /** Given each line of the journal as it happens, and each error that a node logs. */
  onLine?(line: string): void
}

export interface Outcome {
  seed: number
  trace: string
  violations: Violation[]
  mix: Mix
  counts: Checker['counts']
  simulatedMs: number
  /** For a large network. */
  figures?: Figures
}

/** From the end of the last fault until every key must be at full strength: four rounds of repair. */
export const MEND_MS = 150 * SECOND
/** From the end of the work until a node must be as idle as it was before. */
const WIND_DOWN_MS = 2 * MINUTE
const FOUNDING_MS = 10 * SECOND
// Of a large network, only so many nodes are looked into, and only so many start together.
const MAX_SAMPLED = 40
const MAX_STARTING = 50

/** The kinds of error that no fault can excuse. */
const isBug = (error: unknown): boolean => [TypeError, RangeError, ReferenceError].some(kind => error instanceof kind)

export async function simulate (seed: number, options: RunOptions = {}): Promise<Outcome> {
  const random = new Random(`${seed}`)
  const mix = drawMix(random.fork('mix'), options)
  const reportBug = (error: unknown): void => journal.report({ kind: 'bug', message: inspect(error) })
  const time = new VirtualTime(reportBug)
  const trace = new Trace(time)
  const journal = new Journal(() => time.now, ({ at, text, key, slot }) => {
    const placed = key == null ? text : `${text} (${placeOf(key, slot)})`
    trace.add(placed)
    options.onLine?.(formatLine({ at, text: placed }))
  })
  const onLogged = (node: string, error: unknown): void => {
    if (isBug(error)) reportBug(error)
    if (error instanceof Error) options.onLine?.(formatLine({ at: time.now, text: `${node} logs: ${error.message}` }))
  }
  const links = new Links(time, random.fork('links'), trace, mix.link)
  const signers = await Promise.all(SIGNERS.map(async name => newKey(random.fork(name))))
  const nodeOptions = { replicas: mix.replicas, limits: mix.limits, keys: () => signers }
  const cluster = new Cluster(links, random.fork('cluster'), nodeOptions, onLogged)
  const slots = new Slots(mix, signers, random.fork('slots'))
  const checker = new Checker(journal)

  const run = new Run({ mix, time, links, cluster, slots, journal, checker }, random)
  await time.run(async () => run.play())
  const [{ violations }, { counts }, { figures }] = [journal, checker, run]
  return { seed, trace: trace.digest(), violations, mix, counts, simulatedMs: Math.round(time.now), figures }
}

/** The course of one run: a network forms, goes through storms with a calm after each, and comes to rest. */
class Run {
  figures?: Figures
  private readonly copies: Copies
  private readonly faults: Faults
  private readonly work: Work

  constructor (private readonly scene: Scene, private readonly random: Random) {
    const { journal, slots } = scene
    this.copies = new Copies(scene)
    this.faults = new Faults(scene, this.copies, random.fork('faults'))
    this.work = new Work(scene, random.fork('work'))
    this.faults.diskListeners.add(node => this.work.forget(node))
    journal.describeCopies = (key, name) => this.copies.describe(slots.named(key, name))
  }

  async play (): Promise<void> {
    const { mix, time } = this.scene
    await this.found()
    const idleLoads = await loadsOf(this.sample(), time)
    await this.work.seed()
    await this.calm()
    for (const storm of mix.storms) {
      await this.weather(storm)
      await this.calm()
    }
    await this.audit()
    await this.work.windUp()
    await this.rest(idleLoads)
  }

  /** Small networks grow a node at a time, and large ones by a tenth. */
  private async found (): Promise<void> {
    const { cluster, mix, time } = this.scene
    while (cluster.nodes.length < mix.servers) {
      const size = cluster.nodes.length
      const count = Math.min(Math.ceil((size + 1) / 10), MAX_STARTING, mix.servers - size)
      await Promise.all(range(count).map(async () => this.faults.addNode('server')))
    }
    await Promise.all(range(mix.clients).map(async () => this.faults.addNode('client')))
    await time.sleep(FOUNDING_MS)
  }

  private async weather (storm: Storm): Promise<void> {
    const { mix } = this.scene
    const meter = mix.servers > MAX_SERVERS ? new Meter(this.scene, this.work.calls) : undefined
    await this.work.keepCalling(this.faults.rage(storm))
    this.figures = meter?.read()
  }

  /** With no fault and no new call, the network gets until it has mended, or until it should have. */
  private async calm (): Promise<void> {
    const { journal, time } = this.scene
    journal.noteFault('calm: no fault is left, and no call is made')
    await time.until(() => this.findings().length === 0, MEND_MS, 2 * SECOND)
    for (const finding of this.findings()) {
      journal.report({ ...finding, message: `after ${MEND_MS / SECOND} s of calm, ${finding.message}` })
    }
    this.copies.noteCalm()
  }

  private findings (): Finding[] {
    const ofCopies = this.scene.slots.all.map(slot => this.copies.faultOf(slot)).filter(finding => finding != null)
    return [...ofCopies, ...this.work.faults(this.copies)]
  }

  /** In a mended network every key can be read. The checker judges the answers. */
  private async audit (): Promise<void> {
    const { checker, journal, time } = this.scene
    const readers = this.sample()
    await Promise.all(checker.keys.map(async key => {
      const node = this.random.pick(readers)
      const deadline = time.now + MEND_MS
      while (await this.work.calls.get(node, key) == null) {
        const message = `${node.name} still cannot read it`
        if (time.now > deadline) return journal.report({ kind: 'unreadable', key, message })
        await time.sleep(5 * SECOND)
      }
    }))
  }

  /** No node may be left busier than the busiest was before any work. */
  private async rest (idleLoads: Load[]): Promise<void> {
    const { journal, links, time } = this.scene
    // Peers that have gone are still tried, and a dial that meets silence would pass for work that is left over.
    links.powerAll()
    const nodes = this.sample()
    const excessOf = (load: Load, index: number): string[] => (Object.keys(load) as Array<keyof Load>).flatMap(name => {
      const idle = Math.max(...idleLoads.map(idleLoad => idleLoad[name]))
      return load[name] > idle ? [`${nodes[index].name} has ${load[name]} ${name}, where an idle node had ${idle}`] : []
    })
    for (const deadline = time.now + WIND_DOWN_MS; ;) {
      const excess = (await loadsOf(nodes, time)).flatMap(excessOf)
      if (excess.length === 0) return
      if (time.now > deadline) return journal.report({ kind: 'not-idle', message: excess.slice(0, 3).join('; ') })
    }
  }

  private sample (): SimulatedNode[] {
    const { nodes } = this.scene.cluster
    return nodes.length <= MAX_SAMPLED ? [...nodes] : this.random.some(nodes, MAX_SAMPLED)
  }
}
