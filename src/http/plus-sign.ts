// In a URL's query a + stands for a space, so whoever meant it literally asks for something else, and finds nothing.
import { addNote } from './route.js'
import { NOTE_HEADER } from './wire.js'
import type { Call } from './route.js'
import type { FastifyRequest } from 'fastify'

type Exchange = Pick<Call, 'request' | 'reply'>

const WITH_PLUS = /[?&](key|id|prefix|where)=[^&]*\+/

/** For a read that has found nothing. A caller that writes %2B elsewhere knows the rule. */
export function trapInUrl ({ url }: FastifyRequest): string | undefined {
  const name = /%2B/i.test(url) ? undefined : WITH_PLUS.exec(url)?.[1]
  return name == null ? undefined : `The + in the parameter ${name} stands for a space; write a plus sign as %2B`
}

/** It goes beside other advice, which may be on the space that the caller never wrote. */
export function notePlusSign ({ request, reply }: Exchange): void {
  const trap = trapInUrl(request)
  if (trap == null) return
  const earlier = reply.getHeader(NOTE_HEADER)
  void reply.removeHeader(NOTE_HEADER)
  addNote(reply, earlier == null ? trap : `${trap}. ${String(earlier)}`)
}

export async function* notingPlusSign<Item> (exchange: Exchange, items: AsyncIterable<Item>): AsyncGenerator<Item> {
  let isEmpty = true
  for await (const item of items) {
    isEmpty = false
    yield item
  }
  if (isEmpty) notePlusSign(exchange)
}
