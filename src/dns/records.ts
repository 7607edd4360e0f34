// Instances as DNS records.
import { DNS } from '../common/defaults.js'
import { toHex } from '../common/platform.js'
import { addressOf, metaText } from '../discovery/instance.js'
import type { Instance } from '../discovery/interface.js'
import type { Answer, Question } from 'dns-packet'

export interface Listing {
  /** As it was asked, since some resolvers check that its letter case comes back. */
  name: string
  domain: string
  ttl: number
  instances: Instance[]
}

interface Address {
  type: 'A' | 'AAAA'
  text: string
  hex: string
}

const IP4_BYTES = 4
const MAX_STRING_BYTES = 255
const addresses = new WeakMap<Instance, Address | undefined>()

function addressFrom (bytes: Uint8Array): Address {
  const hex = toHex(bytes)
  if (bytes.length === IP4_BYTES) return { type: 'A', text: bytes.join('.'), hex }
  return { type: 'AAAA', text: hex.replace(/.{4}(?!$)/g, '$&:'), hex }
}

/** Undefined where its host is a name. */
function addressAt (instance: Instance): Address | undefined {
  if (!addresses.has(instance)) {
    const bytes = addressOf(instance.host)
    addresses.set(instance, bytes == null ? undefined : addressFrom(bytes))
  }
  return addresses.get(instance)
}

const isAsked = ({ type }: Address, asked: string): boolean => asked === type || asked === 'ANY'

export function soaOf (domain: string): Answer {
  // Nobody transfers the zone, so only `minimum` matters: how long a resolver may remember that something is missing.
  const timers = { serial: 1, refresh: 3_600, retry: 600, expire: 86_400, minimum: DNS.absenceSeconds }
  const data = { mname: `ns.${domain}`, rname: `hostmaster.${domain}`, ...timers }
  return { name: domain, type: 'SOA', ttl: DNS.absenceSeconds, data }
}

/** For a name like `0a000001.addr.drs`, which spells its own address. */
export function addressRecordsOf ({ name, type }: Question, hex: string): Answer[] {
  const address = addressFrom(Buffer.from(hex, 'hex'))
  return isAsked(address, type) ? [{ name, type: address.type, ttl: DNS.maxTtlSeconds, data: address.text }] : []
}

/** A name can have addresses or one alias, so instances that go by host names count only if all do. */
export function hostRecordsOf ({ name, ttl, instances }: Listing, asked: string): Answer[] {
  const known = instances.map(addressAt).filter(address => address != null)
  if (known.length === 0 && instances.length > 0 && ['A', 'AAAA', 'ANY', 'CNAME'].includes(asked)) {
    return [{ name, type: 'CNAME', ttl, data: instances[0].host }]
  }
  const distinct = new Map(known.filter(address => isAsked(address, asked)).map(address => [address.hex, address]))
  return [...distinct.values()].map(({ type, text }) => ({ name, type, ttl, data: text }))
}

/** An SRV record must point at a name, so an address gets one that spells it. */
export function serviceRecordsOf (listing: Listing): { answers: Answer[], additionals: Answer[] } {
  const { name, domain, ttl, instances } = listing
  const answers = new Map<string, Answer>()
  const additionals = new Map<string, Answer>()
  for (const instance of instances) {
    const { host, port } = instance
    const address = addressAt(instance)
    const target = address == null ? host : `${address.hex}.addr.${domain}`
    answers.set(`${target} ${port}`, { name, type: 'SRV', ttl, data: { priority: 1, weight: 1, port, target } })
    if (address != null) additionals.set(target, { name: target, type: address.type, ttl, data: address.text })
  }
  return { answers: [...answers.values()], additionals: [...additionals.values()] }
}

/** One record an instance. A pair that is too long for one string goes on in the next. */
export function textRecordsOf ({ name, ttl, instances }: Listing): Answer[] {
  return instances.map(({ id, tags, meta }) => {
    const pairs = [
      `id=${id}`,
      ...tags.length > 0 ? [`tags=${tags.join()}`] : [],
      ...Object.entries(meta).map(([field, value]) => `${field}=${metaText(value)}`)
    ]
    return { name, type: 'TXT', ttl, data: pairs.flatMap(stringsOf) }
  })
}

function stringsOf (text: string): Buffer[] {
  const bytes = Buffer.from(text)
  const count = Math.ceil(bytes.length / MAX_STRING_BYTES)
  return Array.from({ length: count }, (_, at) => bytes.subarray(at * MAX_STRING_BYTES, (at + 1) * MAX_STRING_BYTES))
}
