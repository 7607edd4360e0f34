import { cacheOf } from '../../common/cache.js'
import { NETWORK } from '../../common/defaults.js'
import { hasCode } from '../../common/errors.js'
import { nameOf } from '../peers/peer-book.js'
import { Refusal } from '../wire/message.js'
import { readReply } from '../wire/requests.js'
import type { Notices } from './notices.js'
import type { Peer, PeerName } from '../peers/peer-book.js'
import type { Pings } from '../peers/pings.js'
import type { Uses } from '../shared.js'
import type { Screen } from '../wire/channels.js'
import type { Message } from '../wire/message.js'
import type { ReplyOf, RequestOf } from '../wire/requests.js'

interface Parts extends Uses<'book' | 'gate' | 'log' | 'transport'> {
  notices: Notices
  pings: Pings
}

/** In a network with an authority, keeps all but members out of answers, of the book's servers and of lookups. */
export class Screening implements Screen {
  /** The node's kad-dht is not one from `drsDht`, so strangers get into its table. */
  hasOpenLookups = false
  /** The positions of the peers that kad-dht has been denied, and will not ask about again by itself. */
  private readonly keptOut = cacheOf<string, true>(NETWORK.maxKnownPeers)

  constructor (private readonly parts: Parts) {}

  start (): void {
    const { book, gate, transport } = this.parts
    this.hasOpenLookups = !transport.limitLookups(id => {
      const name = nameOf(id)
      if (gate.admits(name)) return true
      this.keptOut.set(name.position, true)
      return false
    })
    if (!this.hasOpenLookups) book.listeners.add(peer => this.updateLookups(peer))
  }

  /** One round of upkeep, since certificates end. */
  run (): void {
    const { book, gate } = this.parts
    for (const peer of book.up) {
      if (peer !== book.self && !gate.admits(peer)) book.setState(peer, 'client')
    }
  }

  /** Answers a ping. In a closed network it refuses a caller that is no member. */
  async answer (request: RequestOf<'ping'>, caller: PeerName): Promise<ReplyOf<'ping'>> {
    const { gate, pings } = this.parts
    await gate.examine(caller, request.certificates)
    if (gate.init.isClosed) await gate.checkCaller(caller, 'ping')
    return pings.answer(request, caller)
  }

  checkReply (peer: Peer, op: unknown, reply: Message): Promise<void> | undefined {
    return op === 'ping' ? this.takeProof(peer, readReply('ping', reply)) : this.checkMember(peer, op)
  }

  async checkRefusal (peer: Peer, op: unknown, refusal: Refusal): Promise<void> {
    const { book, gate, notices } = this.parts
    const mayBeExpelled = hasCode(refusal, 'ERR_NOT_MEMBER') && gate.statusOf(book.self) === 'member'
    if (op === 'ping' && mayBeExpelled) await notices.tryExchange(peer)
    // A peer's own refusal can carry hints and a standing, which must not be a stranger's.
    if (op !== 'ping' && refusal.reply != null) await this.checkMember(peer, op)
  }

  private updateLookups (peer: Peer): void {
    const { book, gate, log, transport } = this.parts
    const { addresses, id, position, state } = peer
    if (state === 'up' && peer !== book.self && this.keptOut.delete(position)) transport.addToLookups(id, addresses)
    if (state !== 'client' || gate.admits(peer)) return
    this.keptOut.set(position, true)
    transport.dropFromLookups(id).catch(error => log('could not drop %p from lookups - %e', id, error))
  }

  private async takeProof (peer: Peer, { certificates, expelled }: ReplyOf<'ping'>): Promise<void> {
    const { gate, notices } = this.parts
    await gate.examine(peer, certificates)
    // Before its word counts, so that a newcomer's first call already knows whom to leave out.
    if (gate.statusOf(peer) !== 'stranger') await notices.compare(peer, expelled)
  }

  /** Expulsions are signed, so it does not matter who has sent them. */
  private checkMember (peer: Peer, op: unknown): Promise<void> | undefined {
    return op === 'expulsions' || this.parts.gate.admits(peer) ? undefined : this.awaitProof(peer)
  }

  /** The ping that shows its certificate has nearly always travelled in the same frame. */
  private async awaitProof (peer: Peer): Promise<void> {
    const { gate, pings } = this.parts
    await pings.ping(peer)
    if (!gate.admits(peer)) throw new Refusal('ERR_NOT_SERVER', 'The peer is not a member of this network')
  }
}
