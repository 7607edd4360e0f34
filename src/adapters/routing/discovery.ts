import { TypedEventEmitter, peerDiscoverySymbol, serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { utf8Length } from '../../common/bytes.js'
import { TAKEN } from '../../common/call-options.js'
import { ROUTING } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { withInherited } from '../../common/inherited-options.js'
import { checkFlags, checkOptions } from '../../common/options.js'
import { CAN_LISTEN } from '../../common/platform.js'
import { callListener } from '../../common/trouble.js'
import { warnOnce } from '../../common/warn.js'
import { App } from '../../network/libp2p/app.js'
import { DISCOVERY_TAG } from '../../network/libp2p/internals.js'
import { isWellFormed } from '../../record/key.js'
import { Announcer } from './announcer.js'
import { Attachment, checkTtl } from './attachment.js'
import { keyOfTopic } from './records.js'
import { Topic } from './topic.js'
import type { AttachmentInit } from './attachment.js'
import type { DrsRoutingComponents } from '../../network/libp2p/app.js'
import type { PeerDiscovery, PeerDiscoveryEvents, PeerInfo, Startable } from '@libp2p/interface'

export interface DrsDiscoveryInit extends AttachmentInit {
  /** Any text. Anyone who can reach the network can join a topic, and see who has. */
  topics: string[]
  /** With false, it finds the others and does not announce itself. */
  announce?: boolean
  /** The most peers of one topic that are reported, 100 by default. When one leaves, another takes its place. */
  maxPeers?: number
  /** How long this peer stays in its topics after a crash. Five minutes by default. */
  ttlMs?: number
  /** Called for each peer, and again when its addresses change. `peer:discovery` tells only of unknown peers. */
  onPeer?(peer: PeerInfo, topic: string): unknown
}

type Settings = DrsDiscoveryInit & { maxPeers: number, ttlMs: number }

const HIDDEN = 'This node listens nowhere, so no peer will find it by topic; give it an address, or announce: false'

/** Announces this peer under each topic, and discovers the others there. */
export function drsDiscovery (init: DrsDiscoveryInit): (components: DrsRoutingComponents) => PeerDiscovery {
  const settings = settingsOf(init ?? {})
  return components => new DrsDiscovery(new App(components, 'discovery'), settings)
}

function settingsOf (init: DrsDiscoveryInit): Settings {
  const refuse = (message: string): never => { throw new DrsError('ERR_INVALID_ARGUMENT', message) }
  checkOptions('drsDiscovery', init)
  checkFlags(init, 'announce')
  const { topics, onPeer } = init
  const [maxPeers, ttlMs] = [init.maxPeers ?? ROUTING.maxPeers, init.ttlMs ?? ROUTING.peerTtlMs]
  if (!Array.isArray(topics) || topics.length === 0 || topics.length > ROUTING.maxTopics) {
    refuse(`Give topics as a list of 1 to ${ROUTING.maxTopics} names, such as { topics: ['chat'] }`)
  }
  const isTopic = (topic: unknown): boolean =>
    typeof topic === 'string' && topic !== '' && isWellFormed(topic) && utf8Length(topic) <= ROUTING.maxTopicBytes
  if (!topics.every(isTopic)) refuse(`A topic is text of 1 to ${ROUTING.maxTopicBytes} bytes`)
  if (!Number.isSafeInteger(maxPeers) || maxPeers < 0) refuse('maxPeers must be a whole number, 0 or more')
  if (onPeer != null && typeof onPeer !== 'function') refuse('onPeer must be a function')
  checkTtl(ttlMs)
  return { ...withInherited(init, TAKEN.drsDiscovery), topics: [...new Set(topics)], maxPeers, ttlMs }
}

class DrsDiscovery extends TypedEventEmitter<PeerDiscoveryEvents> implements Startable {
  readonly [Symbol.toStringTag] = DISCOVERY_TAG
  readonly [serviceCapabilities] = ['@libp2p/peer-discovery']
  readonly [serviceDependencies] = ['libp2p-drs']
  readonly [peerDiscoverySymbol]: PeerDiscovery = this
  private attachment?: Attachment

  constructor (private readonly app: App, private readonly settings: Settings) {
    super()
  }

  start (): void {
    const { announce, drs, maxPeers, topics, ttlMs } = this.settings
    const attachment = this.attachment = new Attachment(this.app, drs)
    if (announce !== false) {
      if (CAN_LISTEN && this.app.isHidden) warnOnce(HIDDEN)
      new Announcer(attachment, { keyOf: keyOfTopic, ttlMs }).announce(topics)
    }
    for (const name of maxPeers === 0 ? [] : topics) {
      new Topic(attachment, { name, maxPeers, ttlMs, onPeer: peer => this.tell(peer, name) }).start()
    }
  }

  afterStart (): void {
    this.attachment?.begin()
  }

  async stop (): Promise<void> {
    await this.attachment?.end()
    this.attachment = undefined
  }

  private tell (peer: PeerInfo, topic: string): void {
    this.safeDispatchEvent('peer', { detail: peer })
    callListener(() => this.settings.onPeer?.(peer, topic))
  }
}
