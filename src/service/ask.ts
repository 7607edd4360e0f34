import type { Context } from './context.js'
import type { Message } from '../network/message.js'
import type { Peer } from '../network/peer-book.js'
import type { RecordKey } from '../record/key.js'

/** Sends a request about a key to a replica. If that is this node, its handler is called with nothing encoded. */
export async function ask ({ network }: Context, peer: Peer, key: RecordKey, request: Message, signal: AbortSignal, sum?: number): Promise<Message> {
  if (peer !== network.book.self) return network.ask(peer, key, request, sum, signal)
  const handler = network.handlers.get(request.op as string)
  if (handler?.isKeyed !== true) throw new TypeError(`${String(request.op)} is not a request about a key`)
  return handler.answer(request, { peer, signal, charge () {}, push () {} }, key)
}
