import { DEFAULT_LIMITS } from '../../dist/index.js'
import { range } from '../support/figures.js'
import { newKey } from './cluster.js'
import { namesOf } from './copies.js'
import { MemberFaults } from './member-faults.js'
import { MAX_JUMP_MS, MAX_SERVERS, MAX_SKEW_MS, STRIKES, counted } from './mix.js'
import { MINUTE, SECOND, seconds } from './world/time.js'
import type { Copies } from './copies.js'
import type { Storm, Strike } from './mix.js'
import type { Life, SimulatedNode } from './node.js'
import type { Scene } from './scene.js'
import type { Rows } from './world/disk.js'
import type { Cut } from './world/links.js'
import type { Connection } from './world/transport.js'
import type { Random } from '../support/random.js'
import type { PeerId } from '@libp2p/interface'

const LOOKUP_MISS_RATE = 0.3
// A server that is left alone cannot know that it is, and stays cut off until an operator tells it.
const MIN_SERVERS_LEFT = 2
const MAX_FORGOTTEN = 100
const LEAVING_PATIENCE_MS = MINUTE

// A peer that is back may not be tried again for this long.
const RETURN_UNNOTICED_MS = 25 * SECOND

/** Strikes the cluster. Each fault undoes itself, and resolves when it has. */
export class Faults {
  /** Told of each node whose disk has been emptied or put back in time. */
  readonly diskListeners = new Set<(node: SimulatedNode) => void>()
  /** Told as each fault begins. */
  readonly strikeListeners = new Set<() => void>()
  /** Nodes that a fault is starting or stopping, or whose clock it has moved. No other may do the same. */
  private readonly taken = new Set<SimulatedNode>()
  private readonly backups = new Map<SimulatedNode, Rows>()
  /** The identities that have gone for good, and that no operator has forgotten yet. */
  private readonly gone: PeerId[] = []
  private readonly forgotten: PeerId[] = []
  private readonly ofMembers: MemberFaults
  /** The last stretch of time in which some fault was always under way. */
  private readonly trouble = { since: 0, until: -Infinity, faults: 0 }

  constructor (private readonly scene: Scene, private readonly copies: Copies, private readonly random: Random) {
    this.ofMembers = new MemberFaults(scene, copies, random, this.taken)
    if (scene.mix.faults.includes('bad-lookups')) scene.links.lookupMissRate = LOOKUP_MISS_RATE
    scene.checker.mayGoOnWithSurvivors = () =>
      this.isTroubled && scene.time.now - this.trouble.since >= DEFAULT_LIMITS.awayMs
  }

  /** Adds a node, with a skewed clock where the mix has those, and starts it. */
  async addNode (role: 'server' | 'client'): Promise<SimulatedNode> {
    const { cluster, mix } = this.scene
    const node = await cluster.add(role)
    if (mix.faults.includes('clock-skew')) node.clockErrorMs = this.signed(this.random.scaled(10, MAX_SKEW_MS))
    await this.holding([node], async () => cluster.start(node))
    return node
  }

  /** Resolves when the storm's time is up and each of its faults has ended. */
  async rage ({ lengthMs, strikes }: Storm): Promise<void> {
    const { cluster, mix, time } = this.scene
    const kinds = STRIKES.filter(kind => mix.faults.includes(kind))
    if (kinds.includes('old-disk')) {
      for (const node of cluster.nodes) {
        if (!this.backups.has(node) || this.random.chance(0.5)) this.backups.set(node, node.disk.snapshot())
      }
    }
    const struck = range(kinds.length === 0 ? 0 : strikes).map(async () => {
      await time.sleep(this.random.between(0, lengthMs))
      if (this.free.length === 0) return
      this.strikeListeners.forEach(listener => listener())
      await this.troubling(this.strikes[this.random.pick(kinds)])
    })
    await Promise.all([time.sleep(lengthMs), ...struck])
    const orphans = cluster.nodes.filter(node => cluster.isOrphan(node))
    if (orphans.length > 0) await this.reboot(orphans, 'given new bootstrap peers', async node => node.stop())
    await this.forgetTheGone()
  }

  private get isTroubled (): boolean {
    const { faults, until } = this.trouble
    return faults > 0 || this.gone.length > 0 || this.scene.time.now < until + RETURN_UNNOTICED_MS
  }

  private async troubling (strike: () => Promise<unknown>): Promise<void> {
    const { trouble, scene: { time } } = this
    if (!this.isTroubled) trouble.since = time.now
    trouble.faults++
    await strike()
    trouble.faults--
    trouble.until = time.now
  }

  /** As an operator does it: at one server, and again while that one still takes any of them to be running. */
  private async forgetTheGone (): Promise<void> {
    const { cluster, journal, time } = this.scene
    // An old backup can bring back one that was forgotten, and `drs peers` then lists it again.
    const listed = cluster.servers.flatMap(({ life }) => life?.isReady === true ? life.service.peers() : [])
    this.gone.push(...this.forgotten.filter(peer => listed.some(({ peerId }) => peerId.equals(peer))))
    while (this.gone.length > 0) {
      const inTouch = cluster.servers.filter(({ life }) => life?.service.status().state === 'connected')
      const node = this.random.pick(inTouch.length > 0 ? inTouch : cluster.servers)
      const peers = this.gone.slice(0, MAX_FORGOTTEN)
      if (await node.call(async store => store.forget(peers)).then(() => true, () => false)) {
        journal.noteFault(`${node.name} is told to forget ${counted(peers.length, 'peer')} that will not return`)
        const news = this.gone.splice(0, peers.length).filter(peer => !this.forgotten.includes(peer))
        this.forgotten.push(...news)
        this.trouble.until = time.now
      } else {
        await time.sleep(2 * SECOND)
      }
    }
  }

  private readonly strikes: Record<Strike, () => Promise<unknown>> = {
    delay: async () => {
      const nodes = this.someNodes()
      const delayMs = this.random.scaled(20, 200)
      await this.during(`packets of ${namesOf(nodes)} are ${delayMs} to ${2 * delayMs} ms late`, sign => {
        for (const { site } of nodes) site.extraDelayMs += sign * delayMs
      })
    },
    reset: async () => this.breakConnections('are reset', socket => {
      for (const end of [socket, socket.far]) end.sendReset()
    }),
    'half-open': async () => this.breakConnections('go half-open', socket => {
      // Either the path forgets the connection, or only one end does.
      if (this.random.chance(0.5)) socket.isBlackHole = socket.far.isBlackHole = true
      else socket.owner.process.after(0, () => socket.close(new Error('read ECONNRESET')))
    }),
    partition: async () => this.partition(true),
    'one-way': async () => this.partition(false),

    pause: async () => this.pause([this.anyNode()]),
    'pause-many': async () => this.pause(this.someNodes()),
    'slow-node': async () => {
      const node = this.anyNode()
      const { process } = node.life as Life
      const lagMs = this.random.scaled(2, 200)
      await this.during(`${node.name} takes ${lagMs} ms over each event`, sign => { process.lagMs += sign * lagMs })
    },
    'slow-disk': async () => {
      const { name, disk } = this.anyNode()
      const factor = this.random.scaled(10, 2_000)
      await this.during(`${name}'s disk is ${factor} times slower`, sign => { disk.slowness += sign * (factor - 1) })
    },
    'full-disk': async () => {
      const { name, disk } = this.anyNode()
      await this.during(`${name}'s disk is full`, sign => { disk.fillers += sign })
    },
    'clock-jump': async () => {
      const node = this.anyNode()
      const jumpMs = this.signed(this.random.scaled(SECOND, MAX_JUMP_MS))
      const jump = (sign: number): void => { node.clockErrorMs += sign * jumpMs }
      await this.holding([node], async () => this.during(`${node.name}'s clock is off by ${seconds(jumpMs)}`, jump))
    },

    restart: async () => this.reboot([this.anyNode()], 'stopped', async node => node.stop()),
    crash: async () => {
      const nodes = this.random.chance(0.3) ? this.someNodes() : [this.anyNode()]
      const losesPower = this.random.chance(0.5)
      await this.reboot(nodes, losesPower ? 'lost power' : 'killed', node => node.crash(losesPower))
    },
    'old-disk': async () => {
      const node = this.anyNode()
      const restore = (): void => {
        node.crash(false)
        this.replaceDisk(node, this.backups.get(node) ?? new Map())
      }
      await this.reboot([node], 'restored from an old backup', restore, this.copies.beforeRollingBack(node))
    },
    'empty-disk': async () => {
      const identity = this.random.chance(0.5) ? await newKey(this.random) : undefined
      await this.reboot([this.anyNode()], `lost its disk${identity == null ? '' : ' and its identity'}`, node => {
        node.crash(false)
        this.replaceDisk(node, new Map())
        if (identity == null) return
        this.gone.push(node.peerId)
        node.changeIdentity(identity)
      })
    },

    join: async () => this.join(1),
    'scale-out': async () => this.join(12 * (1 + this.random.below(2))),
    depart: async () => this.depart(),
    replace: async () => {
      await this.join(1, Infinity)
      await this.scene.time.sleep(this.random.scaled(SECOND, 30 * SECOND))
      await this.depart()
    },

    expulsion: async () => {
      const servers = this.free.filter(({ isClient }) => !isClient)
      if (servers.length > MIN_SERVERS_LEFT) await this.ofMembers.expel(this.random.pick(servers), this.lengthMs())
    },
    lapse: async () => {
      const nodes = this.random.chance(0.3) ? this.someNodes() : [this.anyNode()]
      await this.ofMembers.lapse(nodes, this.lengthMs())
    },
    adoption: async () => this.ofMembers.adopt()
  }

  private get free (): SimulatedNode[] {
    return this.scene.cluster.nodes.filter(node => !this.taken.has(node))
  }

  private anyNode (): SimulatedNode {
    return this.random.pick(this.free)
  }

  /** From one to all of them. */
  private someNodes (): SimulatedNode[] {
    return this.random.some(this.free, 1 + this.random.below(this.free.length))
  }

  private signed (amount: number): number {
    return this.random.chance(0.5) ? amount : -amount
  }

  /** From a second to minutes. Half are within a few seconds, where timeouts fire and nothing has settled yet. */
  private lengthMs (): number {
    return this.random.scaled(SECOND, this.random.chance(0.5) ? 8 * SECOND : 3 * MINUTE)
  }

  /** Calls `apply` with 1, and later with -1. */
  private async during (what: string, apply: (sign: number) => void): Promise<void> {
    const { journal, time } = this.scene
    const lengthMs = this.lengthMs()
    journal.noteFault(`${what} for ${seconds(lengthMs)}`, lengthMs)
    apply(1)
    await time.sleep(lengthMs)
    apply(-1)
  }

  private async holding (nodes: SimulatedNode[], work: () => Promise<unknown>): Promise<void> {
    for (const node of nodes) this.taken.add(node)
    await work()
    for (const node of nodes) this.taken.delete(node)
  }

  private async pause (nodes: SimulatedNode[]): Promise<void> {
    const processes = nodes.map(({ life }) => (life as Life).process)
    await this.during(`${namesOf(nodes)} paused`, sign => {
      for (const process of processes) {
        if (sign > 0) process.pause()
        else process.resume(this.random.chance(0.5))
      }
    })
  }

  private async partition (isBothWays: boolean): Promise<void> {
    const { cuts } = this.scene.links
    const nodes = this.random.some(this.free, 1 + this.random.below(Math.ceil(this.free.length / 2)))
    const side = new Set(nodes.map(({ site }) => site))
    const direction = isBothWays ? 'reach or hear' : this.random.pick(['reach', 'hear'])
    const cut: Cut = (from, to) => {
      const crosses = side.has(from) !== side.has(to)
      return crosses && direction.includes(side.has(from) ? 'reach' : 'hear')
    }
    await this.during(`${namesOf(nodes)} cannot ${direction} the rest`, sign => {
      if (sign > 0) cuts.add(cut)
      else cuts.delete(cut)
    })
  }

  private breakConnections (what: string, harm: (socket: Connection) => void): void {
    const { name, life } = this.anyNode()
    const sockets = [...(life as Life).transport.sockets]
    const chosen = this.random.some(sockets, 1 + this.random.below(sockets.length))
    this.scene.journal.noteFault(`${chosen.length} of ${name}'s ${sockets.length} connections ${what}`)
    chosen.forEach(harm)
  }

  /** They go down together, and each comes back in its own time. */
  private async reboot (
    nodes: SimulatedNode[],
    what: string,
    end: (node: SimulatedNode) => unknown,
    onStart?: () => void
  ): Promise<void> {
    const { cluster, journal, time } = this.scene
    const downMs = nodes.map(() => this.lengthMs() / 2)
    const longestMs = Math.max(...downMs)
    const absence = `${nodes.length > 1 ? 'up to ' : ''}${seconds(longestMs)}`
    journal.noteFault(`${namesOf(nodes)} ${what}, and down for ${absence}`, longestMs)
    await Promise.all(nodes.map(async (node, index) => this.holding([node], async () => {
      await end(node)
      await time.sleep(downMs[index])
      onStart?.()
      await cluster.start(node)
    })))
  }

  private replaceDisk (node: SimulatedNode, rows: Rows): void {
    this.copies.whileDestroying(node, () => node.disk.restore(rows))
    this.diskListeners.forEach(listener => listener(node))
  }

  private async join (wanted: number, most = MAX_SERVERS): Promise<void> {
    const { cluster, journal, mix } = this.scene
    const room = mix.servers > MAX_SERVERS ? Infinity : most - cluster.servers.length
    const count = Math.min(wanted, room)
    if (count <= 0) return
    const first = cluster.made.server + 1
    const newcomersJoin = count === 1 ? `s${first} joins` : `s${first} to s${first + count - 1} join`
    journal.noteFault(`${newcomersJoin} ${counted(cluster.servers.length, 'server')}`)
    await Promise.all(range(count).map(async () => this.addNode('server')))
  }

  /** Older servers go first more often than not, as they do in a rolling replacement. */
  private async depart (): Promise<void> {
    const { cluster, journal } = this.scene
    const servers = this.free.filter(({ isClient }) => !isClient)
    if (servers.length <= MIN_SERVERS_LEFT) return
    const node = this.random.chance(0.5) ? servers[0] : this.random.pick(servers)
    const how = this.random.pick(['leaves', 'stops', 'is killed', 'loses power'])
    journal.noteFault(`${node.name} ${how}, and never returns`)
    this.taken.add(node)
    const hasLeft = how === 'leaves' && await node.leave(LEAVING_PATIENCE_MS)
    if (how === 'leaves' || how === 'stops') await node.stop()
    else node.crash(how === 'loses power')
    if (!hasLeft) this.gone.push(node.peerId)
    this.copies.whileDestroying(node, () => cluster.remove(node))
  }
}
