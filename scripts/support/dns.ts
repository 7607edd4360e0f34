import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { AUTHORITATIVE_ANSWER, RECURSION_AVAILABLE, decode, encode } from 'dns-packet'

export interface DnsRecord {
  name: string
  type: 'A' | 'TXT'
  data: string
}

const NO_SUCH_NAME = 3

/** A name server that answers from `records`, as they are at the time of each question. */
export async function serveDns (address: string, records: DnsRecord[]): Promise<void> {
  const socket = createSocket('udp4', (message, { address, port }) => {
    const { id, questions = [] } = decode(message)
    const named = records.filter(({ name }) => name === questions[0].name.toLowerCase())
    const answers = named.filter(({ type }) => type === questions[0].type)
    const flags = AUTHORITATIVE_ANSWER | RECURSION_AVAILABLE | (named.length === 0 ? NO_SUCH_NAME : 0)
    socket.send(encode({ type: 'response', id, flags, questions, answers }), port, address)
  })
  await once(socket.bind(53, address).unref(), 'listening')
}
