import { LRUCache } from 'lru-cache'
import { NETWORK } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { Routine } from '../../common/tasks.js'
import { nameOf } from '../peers/peer-book.js'
import { Budget, Responder } from './responder.js'
import type { NetworkContext } from '../context.js'
import type { PeerName } from '../peers/peer-book.js'
import type { ResponderHost } from './responder.js'
import type { Connection, Stream } from '@libp2p/interface'

/** Accepts the streams that peers open. */
export class Server {
  private readonly responders = new Set<Responder>()
  // A budget outlives its streams, so that reconnecting gains nothing.
  private readonly budgets = new LRUCache<string, Budget>({ max: NETWORK.maxKnownPeers })
  private readonly inspector: Routine

  constructor (private readonly context: NetworkContext, private readonly host: ResponderHost) {
    const inspect = (): void => this.responders.forEach(responder => responder.checkProgress())
    this.inspector = new Routine(context.clock, NETWORK.unreadTimeoutMs, inspect, error => context.log.error('inspecting streams failed - %e', error))
  }

  async start (): Promise<void> {
    await this.context.components.registrar.handle(this.context.protocol, this.accept, { maxInboundStreams: NETWORK.maxStreamsPerPeer })
    this.inspector.start()
  }

  async stop (): Promise<void> {
    for (const responder of this.responders) responder.close(this.context.signal.reason)
    await this.inspector.stop()
    await this.context.components.registrar.unhandle(this.context.protocol)
  }

  drop ({ position }: PeerName, error: Error): void {
    for (const responder of this.budgets.peek(position)?.responders ?? []) responder.close(error)
  }

  private readonly accept = (stream: Stream, connection: Connection): void => {
    const peer = nameOf(connection.remotePeer)
    if (this.context.offenders.isBanned(peer)) return stream.abort(new Error('The peer is shut out'))
    if (this.context.signal.aborted || stream.status !== 'open') return stream.abort(new Error('The stream came too late'))
    const budget = this.budgets.get(peer.position) ?? new Budget(this.context.limits)
    this.budgets.set(peer.position, budget)
    // The oldest gives way, as it may be on a connection that has died unnoticed.
    if (budget.responders.size >= NETWORK.maxStreamsPerPeer) [...budget.responders][0].close(new DrsError('ERR_BUSY', 'The peer has too many streams'))
    const responder = new Responder(peer, stream, budget, this.host)
    this.responders.add(responder)
    responder.signal.addEventListener('abort', () => this.responders.delete(responder))
  }
}
