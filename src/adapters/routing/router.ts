import {
  NotFoundError,
  contentRoutingSymbol,
  peerRoutingSymbol,
  serviceCapabilities,
  serviceDependencies
} from '@libp2p/interface'
import { CID } from 'multiformats/cid'
import { ROUTING } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { checkOptions } from '../../common/options.js'
import { warnOnce } from '../../common/warn.js'
import { App } from '../../network/libp2p/app.js'
import { isIpnsRoutingKey } from '../../record/key.js'
import { Announcer } from './announcer.js'
import { Attachment, checkTtl } from './attachment.js'
import { findAnnouncedPeer, findProviders, findServer } from './find.js'
import { ipnsRouting } from './ipns.js'
import { ProvidedList } from './provided.js'
import { keyOfPeer, keyOfProviders, nameOfContent } from './records.js'
import type { AttachmentInit } from './attachment.js'
import type { DrsRoutingComponents } from '../../network/libp2p/app.js'
import type {
  AbortOptions,
  ContentRouting,
  PeerId,
  PeerInfo,
  PeerRouting,
  Provider,
  Startable
} from '@libp2p/interface'

export interface DrsRoutingInit extends AttachmentInit {
  /** How long a provider record outlives a node that has crashed. An hour by default. */
  ttlMs?: number
}

type Router = ContentRouting & Pick<PeerRouting, 'findPeer'>

interface Run {
  attachment: Attachment
  provided: ProvidedList
  providers: Announcer
}

const RIVAL_DHT = "drsRouting runs beside a plain kad-dht, whose router can fail libp2p's writes or answer first " +
  'with what is out of date; use drsDht() in its place'

/** libp2p's content routing and peer routing, through the node's record store. */
export function drsRouting (init: DrsRoutingInit = {}): (components: DrsRoutingComponents) => Router {
  checkOptions('drsRouting', init)
  const ttlMs = init.ttlMs ?? ROUTING.providerTtlMs
  checkTtl(ttlMs)
  return components => new DrsRouting(new App(components, 'routing'), { drs: init.drs, ttlMs })
}

class DrsRouting implements Router, Startable {
  readonly [Symbol.toStringTag] = 'libp2p-drs/routing'
  readonly [serviceCapabilities] = ['@libp2p/content-routing', '@libp2p/peer-routing']
  readonly [serviceDependencies] = ['libp2p-drs']
  readonly [contentRoutingSymbol]: ContentRouting = this
  readonly [peerRoutingSymbol]: Partial<PeerRouting> = this
  private run?: Run

  constructor (private readonly app: App, private readonly init: AttachmentInit & { ttlMs: number }) {
    app.takeOverRouting()
  }

  async start (): Promise<void> {
    const { app, init: { drs, ttlMs } } = this
    if (!app.hasOwnDht) warnOnce(RIVAL_DHT)
    const attachment = new Attachment(app, drs)
    const provided = new ProvidedList(attachment.hooks)
    const names = await provided.all()
    const providers = new Announcer(attachment, { keyOf: keyOfProviders, ttlMs, needsNoAddress: true })
    const self = new Announcer(attachment, { keyOf: keyOfPeer, ttlMs: Math.min(ttlMs, ROUTING.peerTtlMs) })
    providers.announce(names)
    self.announce([app.peerId.toString()])
    this.run = { attachment, provided, providers }
  }

  afterStart (): void {
    this.run?.attachment.begin()
  }

  async stop (): Promise<void> {
    await this.run?.attachment.end()
    this.run = undefined
  }

  async provide (cid: CID, { signal }: AbortOptions = {}): Promise<void> {
    const { provided, providers } = this.running()
    const name = nameOfContent(checked(cid))
    signal?.throwIfAborted()
    await Promise.all([provided.add(name), providers.add(name, signal)])
  }

  async cancelReprovide (cid: CID, { signal }: AbortOptions = {}): Promise<void> {
    const { provided, providers } = this.running()
    const name = nameOfContent(checked(cid))
    signal?.throwIfAborted()
    await Promise.all([provided.remove(name), providers.remove(name, signal)])
  }

  async* findProviders (cid: CID, options?: AbortOptions): AsyncGenerator<Provider> {
    for await (const { id, multiaddrs } of findProviders(this.running().attachment.store, checked(cid), options)) {
      yield { id, multiaddrs, routing: 'drs' }
    }
  }

  /** libp2p gives each value to every router, so one that is not for IPNS is left to the others. */
  async put (key: Uint8Array, value: Uint8Array, options?: AbortOptions): Promise<void> {
    if (isIpnsRoutingKey(key)) await ipnsRouting(this.running().attachment.store).put(key, value, options)
  }

  async get (key: Uint8Array, options?: AbortOptions): Promise<Uint8Array> {
    if (!isIpnsRoutingKey(key)) throw new NotFoundError('drsRouting holds only IPNS records')
    return ipnsRouting(this.running().attachment.store).get(key, options)
  }

  async findPeer (peer: PeerId, options?: AbortOptions): Promise<PeerInfo> {
    const { store } = this.running().attachment
    const found = await findAnnouncedPeer(store, peer, options) ?? await findServer(store, peer, options)
    if (found == null) throw new NotFoundError('The peer has not announced itself, and is no server of this network')
    return { id: found.id, multiaddrs: found.multiaddrs }
  }

  private running (): Run {
    if (this.run?.attachment.signal.aborted === false) return this.run
    throw new DrsError('ERR_NOT_STARTED', 'The node is not running; start it first')
  }
}

function checked (given: unknown): CID {
  const cid = CID.asCID(given)
  if (cid == null) throw new DrsError('ERR_INVALID_ARGUMENT', 'Give the content as a CID, such as CID.parse gives')
  return cid
}
