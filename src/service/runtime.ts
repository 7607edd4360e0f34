import { setMaxListeners } from '@libp2p/interface'
import { DrsError } from '../common/errors.js'
import { Pressure } from '../common/pressure.js'
import { Network } from '../network/network.js'
import { LocalStore } from '../store/local-store.js'
import { Health } from './health.js'
import { Operations } from './operation.js'
import { goOnAloneAfterLastGoodbye } from './owners/departures.js'
import { forgetAsNoted } from './owners/forget.js'
import { newCounters } from './status.js'
import { buildParts } from './wiring.js'
import type { Chore } from './owners/chore.js'
import type { Settings } from './settings.js'
import type { Shared } from './shared.js'
import type { Jobs } from './wiring.js'
import type { Host } from '../network/libp2p/host.js'
import type { Transport } from '../network/libp2p/transport.js'
import type { PrivateKey } from '@libp2p/interface'

export function notStarted (): DrsError {
  return new DrsError('ERR_NOT_STARTED', 'The node is not running; start it first')
}

/** One run of the service, from start to stop. */
export class Runtime {
  readonly parts: Shared & Jobs & { transport: Transport }
  readonly network: Network
  private readonly controller = new AbortController()

  constructor (host: Host, settings: Settings, onRefused: (error: DrsError) => void) {
    const { log, random } = host
    const { clock, network, policy, replicas, verifier } = settings
    const { signal } = this.controller
    setMaxListeners(Infinity, signal)
    const onError = (error: unknown): void => {
      if (!signal.aborted) log.error('background work failed - %e', error)
    }
    const counters = newCounters()
    const pressure = new Pressure(clock)
    const basics = { clock, counters, limits: verifier.limits, log, pressure, random, signal }

    const transport = host.openTransport()
    this.network = new Network({ ...basics, transport }, {
      bootstrap: settings.bootstrap,
      isClient: settings.client === true,
      replicas,
      members: settings.members,
      isDedicated: host.isDedicated === true
    })
    const { book, bootstrap, channels, dispatcher, attendance, offenders, owners, pings, role, router } = this.network
    const { accord, gate, notices, pauses, peerClocks, twin } = this.network
    const health = new Health({ ...basics, ...this.network, onError, transport }, network)
    dispatcher.refusalListeners.add(error => {
      counters.refusals++
      onRefused(error)
    })

    const store = new LocalStore(settings.datastore ?? host.datastore, verifier, clock, onError)
    const shared: Shared = {
      ...basics,
      store,
      committer: store.committer,
      digests: store.digests,
      accord,
      book,
      bootstrap,
      channels,
      gate,
      attendance,
      notices,
      offenders,
      owners,
      pauses,
      peerClocks,
      pings,
      role,
      router,
      twin,
      verifier,
      policy,
      repairs: settings.repair !== false,
      ownKeys: async (): Promise<PrivateKey[]> => [host.privateKey, ...await settings.keys?.() ?? []],
      health,
      operations: new Operations({ ...basics, health }, settings.timeoutMs),
      onError
    }
    this.parts = { ...shared, ...buildParts(shared, dispatcher, settings), transport }
  }

  /** All that needs no other service. */
  async open (): Promise<void> {
    const { forgotten, keepAlivePlans, knownPeers, memberFile, republisher, seats, store } = this.parts
    await store.open()
    await seats.load()
    await knownPeers.load()
    await memberFile.load()
    await forgotten.load()
    await forgetAsNoted(this.parts)
    goOnAloneAfterLastGoodbye(this.parts)
    await keepAlivePlans.load()
    await republisher.load()
    await this.network.listen()
  }

  /** All that does. It does not wait for peers. */
  async join (): Promise<void> {
    const { handOff, health, keepAlive, attendance, names, pins, repair, repairs, republisher } = this.parts
    attendance.start()
    health.start()
    names.start()
    for (const job of [this.parts.adoption, this.parts.withdrawal]) job.start()
    for (const chore of this.chores()) chore.start()
    if (repairs) {
      repair.start()
      handOff.start()
    }
    republisher.start()
    keepAlive.start()
    await pins.load()
  }

  async stop (): Promise<void> {
    const { copyQueue, feeds, handOff, keepAlive, knownPeers, repair, republisher, seats, store } = this.parts
    this.controller.abort(new DrsError('ERR_NOT_STARTED', 'The node was stopped while the call was under way'))
    const running = [this.network, feeds, keepAlive, repair, handOff, republisher, copyQueue, ...this.chores()]
    await Promise.all(running.map(async part => part.stop()))
    const { adoption, health, names, withdrawal } = this.parts
    await Promise.all([adoption, withdrawal, knownPeers, health, names].map(async part => part.stop()))
    await seats.saved().catch(this.parts.onError)
    await store.close()
  }

  private chores (): Array<Pick<Chore, 'start' | 'stop'>> {
    const { catchUp, hearsay, retirement, succession, warmUp } = this.parts
    return [succession, warmUp, catchUp, hearsay, retirement]
  }
}
