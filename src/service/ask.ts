import type { Context } from './context.js'
import type { Message } from '../network/wire/message.js'
import type { Peer } from '../network/peers/peer-book.js'
import type { RecordKey } from '../record/key.js'

/** Sends a request about a key to a replica. If that is this node, its handler is called with nothing encoded. */
export function ask (context: Context, peer: Peer, key: RecordKey, request: Message, signal: AbortSignal, sum?: number): Promise<Message> {
  return peer === context.network.book.self ? askSelf(context, key, request, signal) : context.network.ask(peer, key, request, sum, signal)
}

async function askSelf ({ network }: Context, key: RecordKey, request: Message, signal: AbortSignal): Promise<Message> {
  const handler = network.handlers.get(request.op as string)
  if (handler?.isKeyed !== true) throw new TypeError(`${String(request.op)} is not a request about a key`)
  return handler.answer(request, { peer: network.book.self, signal, charge () {}, push () {} }, key)
}
