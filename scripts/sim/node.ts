import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import { DrsService } from '../../dist/service/service.js'
import { resolveSettings } from '../../dist/service/settings.js'
import { Disk } from './world/disk.js'
import { Process } from './world/process.js'
import { EPOCH, MINUTE, SECOND } from './world/time.js'
import { SimulatedTransport } from './world/transport.js'
import type { Links, Site } from './world/links.js'
import type { Clock, Drs, DrsInit } from '../../dist/index.js'
import type { Random } from '../support/random.js'
import type { Logger, PeerId, PrivateKey } from '@libp2p/interface'

export interface NodeInit {
  name: string
  isClient: boolean
  privateKey: PrivateKey
  /** Asked for at each start. */
  ownOptions(): Promise<DrsInit>
  random: Random
  links: Links
  /** Told of each error that the node logs. */
  onLogged(error: unknown): void
}

/** One life of a node, from a start to a stop or a crash. */
export interface Life {
  process: Process
  transport: SimulatedTransport
  service: DrsService
  /** Whether it takes calls: it has joined, as a ready-made node has when it is handed over, and is not stopping. */
  isReady: boolean
  /** How to fail each call that it has not answered. */
  calls: Set<(error: Error) => void>
}

// Longer than any fault that could keep the others away.
const MAX_UNFOUND_MS = 5 * MINUTE

/** What a caller sees of a node that died under its call. */
export const nodeGone = Object.assign(new Error('The node has gone'), { code: 'ERR_CONNECTION' })

/** A machine, with its disk and its clock, that runs the real service. */
export class SimulatedNode {
  readonly name: string
  readonly isClient: boolean
  readonly site: Site
  readonly disk: Disk
  peerId: PeerId
  clockErrorMs = 0
  life?: Life
  private privateKey: PrivateKey

  constructor (private readonly init: NodeInit) {
    const { name, links, random } = init
    this.name = name
    this.isClient = init.isClient
    this.privateKey = init.privateKey
    this.peerId = peerIdFromPrivateKey(init.privateKey)
    this.site = { name, address: multiaddr(`/memory/${name}`), isPowered: true, extraDelayMs: 0 }
    this.disk = new Disk(name, random.fork('disk'), links.trace)
    links.add(this.site)
  }

  get isResponsive (): boolean {
    return this.life?.isReady === true && !this.life.process.isPaused
  }

  /** For its next start. */
  changeIdentity (privateKey: PrivateKey): void {
    this.privateKey = privateKey
    this.peerId = peerIdFromPrivateKey(privateKey)
  }

  /** Resolves once it has joined, or has been ended. A start that fails, as on a full disk, is tried again. */
  async start (entrances: Site[], mustBeFound: boolean): Promise<void> {
    this.site.isPowered = true
    for (;;) {
      const life = this.life = this.newLife(entrances, await this.init.ownOptions())
      try {
        return await this.call(async () => this.join(life, mustBeFound))
      } catch (error) {
        if (error === nodeGone) return
        this.init.onLogged(error)
        this.exit()
        await this.init.links.time.sleep(SECOND)
      }
    }
  }

  /** Resolves with whether it has handed everything over in time. */
  async leave (patienceMs: number): Promise<boolean> {
    const life = this.life as Life
    const patience = new AbortController()
    const cancel = life.process.after(patienceMs, () => patience.abort())
    const leaving = this.call(async store => store.leave({ signal: patience.signal }))
    return leaving.then(() => true, () => false).finally(cancel)
  }

  /** As on SIGTERM. */
  async stop (): Promise<void> {
    const life = this.life as Life
    life.isReady = false
    await this.call(async () => life.service.stop())
    this.exit()
  }

  /** As on SIGKILL, or with `losesPower` when the plug is pulled. Either way, what was not synced may be lost. */
  crash (losesPower: boolean): void {
    this.site.isPowered = !losesPower
    this.exit()
    this.disk.losePower()
  }

  /** Runs `work` on the node's own thread. Rejects with `nodeGone` if the node ends first. */
  async call<Result> (work: (store: Drs) => Promise<Result>): Promise<Result> {
    if (this.life == null) throw nodeGone
    const { calls, process, service } = this.life
    return new Promise((resolve, reject) => {
      calls.add(reject)
      process.after(0, () => void work(service).then(resolve, reject).finally(() => calls.delete(reject)))
    })
  }

  private async join (life: Life, mustBeFound: boolean): Promise<void> {
    const { service, transport } = life
    await service.start()
    if (!this.isClient) this.site.listener = transport
    await service.afterStart()
    await service.joined()
    if (mustBeFound) await this.init.links.time.until(() => service.status().peers > 0, MAX_UNFOUND_MS)
    life.isReady = true
  }

  private exit (): void {
    const { calls, process, transport } = this.life as Life
    this.life = undefined
    process.kill()
    transport.onExit()
    for (const fail of calls) fail(nodeGone)
  }

  private newLife (entrances: Site[], options: DrsInit): Life {
    const { links, random, onLogged } = this.init
    const { isClient, peerId, privateKey, site } = this
    const process = new Process(links.time)
    const clock: Clock = {
      now: () => Math.floor(EPOCH + links.time.now + this.clockErrorMs),
      // Node's timers wait at least a millisecond.
      after: (delayMs, callback) => process.after(Math.max(1, delayMs), callback)
    }
    const transport = new SimulatedTransport({ peerId, isClient, site, process, clock, links })
    const bootstrap = entrances.map(({ address }) => address)
    const settings = resolveSettings({ ...options, clock, bootstrap, client: isClient })
    const datastore = this.disk.mount(process)
    const log = loggerTo(onLogged)
    const openTransport = (): SimulatedTransport => transport
    const host = { privateKey, datastore, log, random, isTransient: false, isDedicated: true, openTransport }
    return { process, transport, service: new DrsService(host, settings), isReady: false, calls: new Set() }
  }
}

/** The error is the last argument of each line. */
function loggerTo (onLogged: (error: unknown) => void): Logger {
  const log = (...args: unknown[]): void => onLogged(args.at(-1))
  const logger = Object.assign((...args: unknown[]) => log(...args), { error: log, trace: log, enabled: false })
  return Object.assign(logger, { newScope: () => loggerTo(onLogged) })
}
