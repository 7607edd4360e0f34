// What a name in the domain stands for. The names follow Consul's.
import { DNS } from '../common/defaults.js'
import { isServiceName } from '../discovery/keys.js'
import { addressRecordsOf, hostRecordsOf, serviceRecordsOf, soaOf, textRecordsOf } from './records.js'
import type { Listing } from './records.js'
import type { Clock } from '../common/clock.js'
import type { Entry } from '../discovery/roll.js'
import type { Views } from '../discovery/views.js'
import type { Answer, Question } from 'dns-packet'

export interface Reply {
  code: 'NOERROR' | 'SERVFAIL' | 'NXDOMAIN' | 'NOTIMP' | 'REFUSED' | 'BADVERS'
  answers?: Answer[]
  authorities?: Answer[]
  additionals?: Answer[]
}

interface Parts {
  clock: Clock
  /** In lower case, with no dot at the end. */
  domain: string
  views: Views
}

interface Wanted {
  service: string
  tag?: string
}

const PROTOCOLS = ['_tcp', '_udp']
const HEX_ADDRESS = /^([\da-f]{8}|[\da-f]{32})$/

/** From the labels before `service`: `[tag.]NAME`, `_NAME._tcp` or `_NAME._tag[._tcp]`. A tag may have dots. */
function wantedBy (labels: string[]): Wanted {
  const [first, ...rest] = labels
  if (first.startsWith('_') && rest[0]?.startsWith('_')) {
    if (PROTOCOLS.includes(rest[rest.length - 1])) rest.pop()
    return { service: first.slice(1), tag: rest.length === 0 ? undefined : rest.join('.').slice(1) }
  }
  return { service: labels[labels.length - 1], tag: labels.length > 1 ? labels.slice(0, -1).join('.') : undefined }
}

function anyTagOf ({ instance }: Entry, test: (tag: string) => boolean): boolean {
  return instance.tags.some(tag => test(tag.toLowerCase()))
}

function shuffled<T> (items: readonly T[]): T[] {
  const result = [...items]
  for (let index = result.length - 1; index > 0; index--) {
    const other = Math.floor(Math.random() * (index + 1))
    ;[result[index], result[other]] = [result[other], result[index]]
  }
  return result
}

/** Answers for one domain, and never for another. */
export class Zone {
  constructor (private readonly parts: Parts) {}

  /** Rejects when the network cannot tell. */
  async answer (question: Question): Promise<Reply> {
    const { domain } = this.parts
    const name = question.name.toLowerCase()
    const isOurs = name === domain || name.endsWith(`.${domain}`)
    const isTransfer = ['AXFR', 'IXFR'].includes(question.type)
    if (!isOurs || isTransfer || !['IN', 'ANY'].includes(question.class ?? 'IN')) return { code: 'REFUSED' }
    if (name === domain) return this.replyWith(question.type === 'SOA' ? [soaOf(domain)] : [])

    const labels = name.slice(0, -domain.length - 1).split('.')
    const branch = labels.pop()
    if (branch !== 'service' && branch !== 'addr') return this.noSuchName()
    // A resolver walks down label by label, and stops at a name that is said not to exist.
    const isOnTheWay = labels.length === 0 || (branch === 'service' && labels.length === 1 && labels[0].startsWith('_'))
    if (isOnTheWay) return this.replyWith([])
    if (branch === 'service') return this.answerForService(question, wantedBy(labels))
    const isAddress = labels.length === 1 && HEX_ADDRESS.test(labels[0])
    return isAddress ? this.replyWith(addressRecordsOf(question, labels[0])) : this.noSuchName()
  }

  private async answerForService (question: Question, { service, tag }: Wanted): Promise<Reply> {
    const { views } = this.parts
    if (!isServiceName(service)) return this.noSuchName()
    const isWanted = (entry: Entry): boolean => tag == null || anyTagOf(entry, other => other === tag)

    const { entries, isStale } = await views.look(service)
    const known = entries.filter(isWanted)
    const reply = this.replyFor(question, known, isStale ? 0 : DNS.maxTtlSeconds)
    const hasRecords = reply.answers != null
    if (hasRecords || (known.length > 0 && !isStale)) return reply

    // That something is not there is said only on the network's word.
    const confirmed = await views.lookAgain(service)
    const wanted = confirmed.filter(isWanted)
    const leadsToTag = confirmed.some(entry => anyTagOf(entry, other => other.endsWith(`.${tag}`)))
    return wanted.length > 0 || leadsToTag ? this.replyFor(question, wanted, 0) : this.noSuchName()
  }

  private replyFor ({ name, type }: Question, entries: Entry[], mostSeconds: number): Reply {
    const { clock, domain } = this.parts
    // The records of one answer share a TTL, so it is that of the instance with the least life left.
    const firstEnd = entries.reduce((end, { expiresAt }) => Math.min(end, expiresAt), Infinity)
    const ttl = Math.max(0, Math.min(mostSeconds, Math.floor((firstEnd - clock.now()) / 1_000)))
    const listing: Listing = { name, domain, ttl, instances: shuffled(entries).map(({ instance }) => instance) }
    if (type === 'TXT') return this.replyWith(textRecordsOf(listing))
    if (type !== 'SRV') return this.replyWith(hostRecordsOf(listing, type))
    const { answers, additionals } = serviceRecordsOf(listing)
    return { ...this.replyWith(answers), additionals }
  }

  /** With no records, it says that the name exists, and has none of that type. */
  private replyWith (answers: Answer[]): Reply {
    if (answers.length > 0) return { code: 'NOERROR', answers }
    return { code: 'NOERROR', authorities: [soaOf(this.parts.domain)] }
  }

  private noSuchName (): Reply {
    return { code: 'NXDOMAIN', authorities: [soaOf(this.parts.domain)] }
  }
}
