import { setMaxListeners } from '@libp2p/interface'
import { DrsError } from '../../common/errors.js'
import { isAway } from './absence.js'
import type { Peer } from './peer-book.js'
import type { Uses } from '../shared.js'

/** A signal for each peer that aborts when it is found to be away. One a request would cost more than the request. */
export class Presences {
  private readonly controllers = new Map<Peer, AbortController>()

  constructor ({ book, signal: stopped }: Uses<'book' | 'signal'>) {
    book.listeners.add(peer => {
      const isAwaited = this.controllers.has(peer)
      if (isAwaited && isAway(peer)) this.end(peer, new DrsError('ERR_UNREACHABLE', 'The peer is away'))
    })
    stopped.addEventListener('abort', () => {
      for (const peer of this.controllers.keys()) this.end(peer, stopped.reason)
    })
  }

  signalOf (peer: Peer): AbortSignal {
    let controller = this.controllers.get(peer)
    if (controller == null) {
      controller = new AbortController()
      setMaxListeners(Infinity, controller.signal)
      this.controllers.set(peer, controller)
    }
    return controller.signal
  }

  end (peer: Peer, reason: unknown): void {
    const controller = this.controllers.get(peer)
    this.controllers.delete(peer)
    controller?.abort(reason)
  }
}
