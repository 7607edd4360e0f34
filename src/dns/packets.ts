// Queries from the wire, and replies cut to the size that the asker can take.
import codec from 'dns-packet'
import { DNS } from '../common/defaults.js'
import type { Reply } from './zone.js'
import type { Answer, OptAnswer, Packet, Question } from 'dns-packet'

export interface Query {
  id: number
  flags: number
  question: Question
  edns?: Pick<OptAnswer, 'udpPayloadSize' | 'ednsVersion'>
}

export type Carrier = 'udp' | 'tcp'

const HEADER_BYTES = 12
const PLAIN_UDP_BYTES = 512
const MAX_MESSAGE_BYTES = 65_535
const IS_RESPONSE = 0x8000
const OPCODE = 0x7800
const CODES = { NOERROR: 0, SERVFAIL: 2, NXDOMAIN: 3, NOTIMP: 4, REFUSED: 5, BADVERS: 16 } as const
// EDNS, and a signature that is ignored.
const MAX_ADDITIONALS = 2

/** Undefined for anything but a well-formed query with one question. Answering a response could start a loop. */
export function readQuery (message: Buffer): Query | undefined {
  if (message.length < HEADER_BYTES || message.length > DNS.maxQueryBytes) return undefined
  const header = [0, 2, 4, 6, 8, 10].map(offset => message.readUInt16BE(offset))
  const [id, flags, questions, answers, authorities, additionals] = header
  // The codec makes lists of the lengths that the header claims.
  const isOneQuestion = questions === 1 && answers === 0 && authorities <= 1 && additionals <= MAX_ADDITIONALS
  if ((flags & IS_RESPONSE) !== 0 || !isOneQuestion) return undefined
  try {
    const packet = codec.decode(message)
    const [question] = packet.questions ?? []
    // The codec turns labels into text, which does not keep a dot inside one, or bytes that are not UTF-8.
    const echo = codec.encode({ questions: [question] }).subarray(HEADER_BYTES)
    if (!echo.equals(message.subarray(HEADER_BYTES, HEADER_BYTES + echo.length))) return undefined
    const options = packet.additionals?.filter(record => record.type === 'OPT') ?? []
    return options.length > 1 ? undefined : { id, flags, question, edns: options[0] }
  } catch {
    return undefined
  }
}

/** For a query that is well formed, but asks in a way that is not served. */
export function refusalOf ({ flags, edns }: Query): Reply | undefined {
  if (edns != null && edns.ednsVersion !== 0) return { code: 'BADVERS' }
  return (flags & OPCODE) === 0 ? undefined : { code: 'NOTIMP' }
}

function roomFor ({ edns }: Query, carrier: Carrier): number {
  if (carrier === 'tcp') return MAX_MESSAGE_BYTES
  return Math.min(Math.max(edns?.udpPayloadSize ?? 0, PLAIN_UDP_BYTES), DNS.maxUdpBytes)
}

const sizeOf = (record: Answer): number => codec.encodingLength({ answers: [record] }) - HEADER_BYTES

export function writeReply (query: Query, reply: Reply, carrier: Carrier): Buffer {
  const { answers = [], authorities = [], additionals = [] } = reply
  const code = CODES[reply.code]
  // A code above 15 has its upper bits in the EDNS record.
  const edns = { type: 'OPT', name: '.', udpPayloadSize: DNS.maxUdpBytes, extendedRcode: code >> 4 } as OptAnswer
  const frame = { questions: [query.question], additionals: query.edns == null ? [] : [edns] }

  let roomLeft = roomFor(query, carrier) - codec.encodingLength(frame)
  const fitting = (records: Answer[]): Answer[] => {
    const end = records.findIndex(record => (roomLeft -= sizeOf(record)) < 0)
    return end < 0 ? records : records.slice(0, end)
  }
  const sent = { answers: fitting(answers), authorities: fitting(authorities), additionals: fitting(additionals) }
  // Over TCP there is no larger message to ask for, and an address that is left out can be asked for by its name.
  const isTruncated = carrier === 'udp' ? roomLeft < 0 : sent.answers.length < answers.length

  const isAuthoritative = reply.code === 'NOERROR' || reply.code === 'NXDOMAIN'
  const flags = (query.flags & (OPCODE | codec.RECURSION_DESIRED))
    | (isAuthoritative ? codec.AUTHORITATIVE_ANSWER : 0)
    | (isTruncated ? codec.TRUNCATED_RESPONSE : 0)
    | (code & 0xf)
  const packet: Packet = { ...frame, ...sent, additionals: [...sent.additionals, ...frame.additionals] }
  return codec.encode({ ...packet, type: 'response', id: query.id, flags })
}
