import { cacheOf } from '../../common/cache.js'
import { NETWORK } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { Routine } from '../../common/tasks.js'
import { nameOf } from '../peers/peer-book.js'
import { Budget, Responder } from './responder.js'
import { Turns } from './turns.js'
import type { Dispatcher } from './dispatcher.js'
import type { Caller, ResponderHost } from './responder.js'
import type { ByteStream } from '../libp2p/transport.js'
import type { PeerName } from '../peers/peer-book.js'
import type { Uses } from '../shared.js'
import type { PeerId } from '@libp2p/interface'

interface Parts
  extends Uses<'clock' | 'counters' | 'limits' | 'log' | 'offenders' | 'pressure' | 'signal' | 'transport'> {
  dispatcher: Dispatcher
}

/** Accepts the streams that peers open. */
export class Server {
  private readonly responders = new Set<Responder>()
  // A budget outlives its streams, so that reconnecting gains nothing.
  private readonly budgets = cacheOf<string, Budget>(NETWORK.maxKnownPeers)
  private readonly inspector: Routine
  private readonly responderHost: ResponderHost

  constructor (private readonly parts: Parts) {
    const { clock, counters, dispatcher, limits, log, offenders, pressure } = parts
    const inspect = (): void => this.responders.forEach(responder => responder.checkProgress())
    const onError = (error: unknown): void => log.error('inspecting streams failed - %e', error)
    this.inspector = new Routine(clock, NETWORK.unreadTimeoutMs, inspect, onError)
    this.responderHost = {
      clock,
      limits,
      pressure,
      traffic: counters,
      turns: new Turns(),
      answer: (request, caller) => dispatcher.answerPeer(request, caller),
      onMalformed: (peer, error) => offenders.blame(peer, error)
    }
  }

  get callers (): Caller[] {
    return [...this.responders]
  }

  async start (): Promise<void> {
    await this.parts.transport.acceptStreams(this.accept)
    this.inspector.start()
  }

  async stop (): Promise<void> {
    const { signal, transport } = this.parts
    for (const responder of this.responders) responder.close(signal.reason)
    await this.inspector.stop()
    await transport.refuseStreams()
  }

  drop ({ position }: PeerName, error: Error): void {
    for (const responder of this.budgets.peek(position)?.responders ?? []) responder.close(error)
  }

  private readonly accept = (stream: ByteStream, from: PeerId): void => {
    const { limits, offenders, signal } = this.parts
    const peer = nameOf(from)
    if (offenders.isBanned(peer)) return stream.abort(new Error('The peer is shut out'))
    if (signal.aborted || stream.status !== 'open') return stream.abort(new Error('The stream came too late'))

    const budget = this.budgets.get(peer.position) ?? new Budget(limits)
    this.budgets.set(peer.position, budget)
    if (budget.responders.size >= NETWORK.maxStreamsPerPeer) {
      // The oldest gives way, as it may be on a connection that has died unnoticed.
      const [oldest] = budget.responders
      oldest.close(new DrsError('ERR_BUSY', 'The peer has too many streams'))
    }
    const responder = new Responder(peer, stream, budget, this.responderHost)
    this.responders.add(responder)
    responder.signal.addEventListener('abort', () => this.responders.delete(responder))
  }
}
