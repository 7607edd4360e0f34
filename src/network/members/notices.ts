import { MEMBERS, NETWORK } from '../../common/defaults.js'
import { fromHex, toHex } from '../../common/platform.js'
import { readPush, writePush, writeRequest } from '../wire/requests.js'
import type { Peer } from '../peers/peer-book.js'
import type { Uses } from '../shared.js'
import type { Channels } from '../wire/channels.js'
import type { ReplyOf, RequestOf } from '../wire/requests.js'
import type { Caller } from '../wire/responder.js'
import type { Server } from '../wire/server.js'

interface Parts extends Uses<'book' | 'clock' | 'gate' | 'log' | 'offenders' | 'signal' | 'transport'> {
  channels: Channels
  server: Server
}

/** Spreads expulsions: at once to the peers that are connected, and to any other whose ping shows another list. */
export class Notices {
  private cancelAnnouncement?: () => void
  private readonly exchanges = new Map<Peer, Promise<void>>()
  /** Two nodes that trust different authorities have different lists for good. */
  private readonly settled = new WeakMap<Peer, string>()

  constructor (private readonly parts: Parts) {
    const { channels, clock, gate, signal } = parts
    gate.expulsions.listeners.add(() => {
      if (!signal.aborted) this.cancelAnnouncement ??= clock.after(0, () => this.announce())
    })
    signal.addEventListener('abort', () => this.cancelAnnouncement?.())
    channels.listeners.add({
      onPush: (peer, message) => {
        const push = readPush('expelled', message)
        if (push != null && gate.isOn && peer.state === 'up') void this.compare(peer, push.expelled)
      }
    })
  }

  /** Merges lists with a peer that has this digest, unless that would bring nothing. It never rejects. */
  async compare (peer: Peer, theirs: string | undefined): Promise<void> {
    const { expulsions } = this.parts.gate
    const pair = (): string => `${expulsions.digest} ${theirs}`
    const isDue = (): boolean => theirs !== expulsions.digest && this.settled.get(peer) !== pair()
    if (!isDue()) return
    // One that is under way may have begun before the news.
    await this.exchanges.get(peer)
    if (isDue() && await this.tryExchange(peer)) this.settled.set(peer, pair())
  }

  /** Resolves with whether the peer has each expulsion of this node's that it trusts, on its disk. */
  async tryExchange (peer: Peer): Promise<boolean> {
    const { log, offenders } = this.parts
    while (this.exchanges.has(peer)) await this.exchanges.get(peer)
    let hasEnded = false
    const exchange = this.exchange(peer).then(() => { hasEnded = true }, error => {
      offenders.blame(peer, error)
      log.trace('%p said nothing of its expulsions - %e', peer.id, error)
    })
    this.exchanges.set(peer, exchange.finally(() => this.exchanges.delete(peer)))
    await this.exchanges.get(peer)
    return hasEnded
  }

  async answer (request: RequestOf<'expulsions'>, caller: Caller): Promise<ReplyOf<'expulsions'>> {
    const { expulsions } = this.parts.gate
    const { authorities, have, bundles = [] } = request
    caller.charge(bundles.length)
    await expulsions.takeAll(bundles)
    await expulsions.saved()
    const [trusted, held] = [new Set(authorities.map(peer => toHex(peer))), new Set(have)]
    const wanted = expulsions.all().filter(one => trusted.has(one.authority) && !held.has(one.fingerprint))
    return {
      bundles: wanted.slice(0, MEMBERS.expulsionsAPage).map(({ packed }) => packed),
      lacks: have.filter(fingerprint => expulsions.find(fingerprint) == null)
    }
  }

  private async exchange (peer: Peer): Promise<void> {
    const { channels, gate: { expulsions, init } } = this.parts
    const authorities = [...init.authorities].map(fromHex)
    const sent = new Set<bigint>()
    let toSend: bigint[] = []
    // Each round but the last takes a signed expulsion or sends one of this node's, so a peer cannot drag it out.
    for (;;) {
      const bundles = toSend.flatMap(fingerprint => expulsions.find(fingerprint)?.packed ?? [])
      const request = writeRequest('expulsions', { authorities, have: expulsions.fingerprints(), bundles })
      const reply = await channels.request(peer, request)
      const mayHaveMore = await expulsions.takeAll(reply.bundles) && reply.bundles.length === MEMBERS.expulsionsAPage
      const isOwed = (fingerprint: bigint): boolean => !sent.has(fingerprint) && expulsions.find(fingerprint) != null
      toSend = reply.lacks.filter(isOwed).slice(0, MEMBERS.expulsionsAPage)
      for (const fingerprint of toSend) sent.add(fingerprint)
      if (!mayHaveMore && toSend.length === 0) return
    }
  }

  private announce (): void {
    const { book, gate, server, transport } = this.parts
    this.cancelAnnouncement = undefined
    const push = writePush('expelled', { expelled: gate.expulsions.digest })
    const told = new Set<string>()
    for (const caller of server.callers) {
      caller.push(push)
      told.add(caller.peer.position)
    }
    const untold = book.up.filter(peer => peer !== book.self && !told.has(peer.position))
    const connected = untold.filter(({ id }) => transport.isConnectedTo(id))
    for (const peer of connected.slice(0, NETWORK.maxNeighbours)) void this.tryExchange(peer)
  }
}
