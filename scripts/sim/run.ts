import { range } from '../support/figures.js'
import { Audit } from './audit.js'
import { Copies } from './copies.js'
import { Faults } from './faults.js'
import { loadsOf } from './idleness.js'
import { faultsOfMembers } from './members.js'
import { Meter } from './meter.js'
import { MAX_SERVERS, MEND_MS } from './mix.js'
import { Revocations } from './revocations.js'
import { Strangers } from './strangers.js'
import { Work } from './work.js'
import { MINUTE, SECOND } from './world/time.js'
import type { Load } from './idleness.js'
import type { Figures } from './meter.js'
import type { Storm } from './mix.js'
import type { SimulatedNode } from './node.js'
import type { Scene } from './scene.js'
import type { Finding } from '../checker/journal.js'
import type { Random } from '../support/random.js'

type Phase = [name: string, play: () => Promise<void>]

/** From the end of the work until a node must be as idle as it was before. */
const WIND_DOWN_MS = 2 * MINUTE
// What a node has more for good once it has been given an authority.
const LISTENERS_OF_AUTHORITY = 3
const FOUNDING_MS = 10 * SECOND
// Beyond the longest storm with its last fault, so a phase that takes this long waits for something that has hung.
const MAX_PHASE_MS = 20 * MINUTE
// Of a large network, only so many nodes are looked into, and only so many start together.
const MAX_SAMPLED = 40
const MAX_STARTING = 50

/** The course of one run: a network forms, goes through storms with a calm after each, and comes to rest. */
export class Run {
  figures?: Figures
  private readonly copies: Copies
  private readonly faults: Faults
  private readonly work: Work
  private readonly revocations: Revocations
  private readonly strangers: Strangers
  private idleLoads: Load[] = []

  constructor (private readonly scene: Scene, private readonly random: Random) {
    const { journal, slots } = scene
    this.copies = new Copies(scene)
    this.faults = new Faults(scene, this.copies, random.fork('faults'))
    this.work = new Work(scene, random.fork('work'))
    this.revocations = new Revocations(scene, this.work.calls, random.fork('revocations'))
    this.faults.diskListeners.add(() => this.revocations.noteLostDisk())
    this.strangers = new Strangers(scene, random.fork('strangers'))
    this.faults.diskListeners.add(node => this.work.forget(node))
    this.faults.strikeListeners.add(() => this.work.burst())
    journal.describeCopies = (key, name) => this.copies.describe(slots.named(key, name))
  }

  async play (): Promise<void> {
    const { journal, mix, time } = this.scene
    const calm: Phase = ['a calm', async () => this.calm()]
    const phases: Phase[] = [
      ['the founding of the network', async () => this.found()],
      ['the first writes', async () => this.work.seed()],
      calm,
      ...mix.storms.flatMap((storm): Phase[] => [['a storm', async () => this.weather(storm)], calm]),
      ['the audit', async () => new Audit(this.scene, this.work.calls, this.random).run(this.sample(), this.copies)],
      ['the audit of revocations', async () => this.revocations.audit()],
      ['the ending of watches, pins and keep-alives', async () => this.work.windUp()],
      ['the coming to rest', async () => this.rest()],
      // Nothing may have been dropped or brought back since the network was last found whole.
      calm
    ]
    for (const [name, phase] of phases) {
      const since = time.now
      if (await time.within(MAX_PHASE_MS, phase())) continue
      return journal.report({ kind: 'hung', message: `${name} waits for a start, a stop or a call`, since })
    }
  }

  /** Small networks grow a node at a time, and large ones by a tenth. */
  private async found (): Promise<void> {
    const { authority, cluster, journal, mix, time } = this.scene
    if (mix.faults.includes('lapse')) void authority.keepRenewing(cluster.nodes)
    while (cluster.nodes.length < mix.servers) {
      const size = cluster.nodes.length
      const count = Math.min(Math.ceil((size + 1) / 10), MAX_STARTING, mix.servers - size)
      await Promise.all(range(count).map(async () => this.faults.addNode('server')))
      journal.noteInPassing(`${size + count} of ${mix.servers} servers have started`)
    }
    await Promise.all(range(mix.clients).map(async () => this.faults.addNode('client')))
    await time.sleep(FOUNDING_MS)
    this.idleLoads = await loadsOf(this.sample(), time)
  }

  private async weather (storm: Storm): Promise<void> {
    const { authority, journal, mix } = this.scene
    journal.noteFault('storm: calls and faults begin')
    const areStrangersDue = this.strangers.all.length === 0 && (authority.isInForce || mix.isOpen === true)
    if (mix.strangers != null && areStrangersDue) this.strangers.arrive(mix.strangers)
    const meter = mix.servers > MAX_SERVERS ? new Meter(this.scene, this.work.calls, this.random) : undefined
    const raging = this.faults.rage(storm)
    const revoking = this.revocations.during(storm, raging)
    await Promise.all([this.work.keepCalling(raging), meter?.sweepDuring(raging), revoking])
    this.figures = meter?.read()
  }

  /** With no fault and no new call, the network gets until it has mended, or until it should have. */
  private async calm (): Promise<void> {
    const { checker, journal, time } = this.scene
    journal.noteFault('calm: no fault is left, and no call is made')
    const hasMended = await time.until(() => this.findings().length === 0, MEND_MS, 2 * SECOND)
    for (const finding of hasMended ? [] : this.findings()) {
      journal.report({ ...finding, message: `after ${MEND_MS / SECOND} s of calm, ${finding.message}` })
    }
    this.copies.noteCalm()
    checker.noteMended()
  }

  private findings (): Finding[] {
    const ofCopies = this.scene.slots.all.map(slot => this.copies.faultOf(slot)).filter(finding => finding != null)
    const ofMembers = faultsOfMembers(this.scene, this.strangers.all.map(({ peerId }) => peerId))
    return [...ofCopies, ...ofMembers, ...this.work.faults(this.copies)]
  }

  /** No node may be left busier than the busiest was before any work. */
  private async rest (): Promise<void> {
    const { journal, links, mix, time } = this.scene
    // Peers that have gone are still tried, and a dial that meets silence would pass for work that is left over.
    links.powerAll()
    this.strangers.stopVisiting()
    const nodes = this.sample()
    const excessOf = (load: Load, index: number): string[] => (Object.keys(load) as Array<keyof Load>).flatMap(name => {
      const gained = name === 'queued entries' && mix.faults.includes('adoption') ? LISTENERS_OF_AUTHORITY : 0
      const idle = gained + Math.max(...this.idleLoads.map(idleLoad => idleLoad[name]))
      return load[name] > idle ? [`${nodes[index].name} has ${load[name]} ${name}, where an idle node had ${idle}`] : []
    })
    for (const deadline = time.now + WIND_DOWN_MS; ;) {
      const excess = (await loadsOf(nodes, time)).flatMap(excessOf)
      if (excess.length === 0 || this.work.mayStillRenew) return
      const message = excess.slice(0, 3).join('; ')
      if (time.now > deadline) return journal.report({ kind: 'not-idle', message, since: 0 })
    }
  }

  private sample (): SimulatedNode[] {
    const { nodes } = this.scene.cluster
    return nodes.length <= MAX_SAMPLED ? [...nodes] : this.random.some(nodes, MAX_SAMPLED)
  }
}
