// An instance's value, as it is written and as it is read. Anyone may have written what is read.
import { parseIP } from '@chainsafe/is-ip/parse'
import * as dagCbor from '@ipld/dag-cbor'
import { compareText } from '../common/bytes.js'
import { MAX_PORT, endpointOf } from '../common/endpoint.js'
import { DrsError, quote } from '../common/errors.js'
import { isMap } from '../common/is-map.js'
import { checkOptions } from '../common/options.js'
import { sha256Hex } from '../common/platform.js'
import type { Instance, InstanceInput } from './interface.js'
import type { DrsRecord } from '../record/result.js'

type Value = Omit<InstanceInput, 'id'>

const MAX_HOST_CHARACTERS = 253
const HOST_NAME = /^[\w-]{1,63}(\.[\w-]{1,63})*\.?$/
// As in 10.0.0.256, which is a slip in an address, and no name.
const NUMERIC_END = /(^|\.)\d+\.?$/

/** The 4 or 16 bytes of a host that is an IP address. A zone means nothing on another machine. */
export function addressOf (host: string): Uint8Array | undefined {
  return host.includes('%') ? undefined : parseIP(host)
}

export const isTagList = (tags: unknown): tags is string[] =>
  Array.isArray(tags) && tags.every(tag => typeof tag === 'string')

function faultInHost (host: unknown): string | undefined {
  if (typeof host !== 'string') return 'host must be text: an IP address or a host name'
  const address = host.length > MAX_HOST_CHARACTERS ? undefined : addressOf(host)
  if (address?.every(byte => byte === 0) === true) return `host ${quote(host)} is for listening; give one to connect to`
  const isName = host.length <= MAX_HOST_CHARACTERS && HOST_NAME.test(host) && !NUMERIC_END.test(host)
  if (address != null || isName) return undefined
  return `host ${quote(host)} is not an IP address or a host name; write it with no scheme, brackets or port`
}

function faultIn (value: unknown): string | undefined {
  if (!isMap(value)) return 'its value must be a map with host and port, and not text that spells one'
  const { host, port, tags, meta } = value
  const isPort = typeof port === 'number' && Number.isInteger(port) && port >= 1 && port <= MAX_PORT
  if (!isPort) return `port must be a number from 1 to ${MAX_PORT}`
  if (tags != null && !isTagList(tags)) return 'tags must be a list of texts'
  if (meta != null && !isMap(meta)) return 'meta must be a map'
  return faultInHost(host)
}

/** The id and value of an instance's record. */
export function recordOf (input: InstanceInput): { id: string, value: Value } {
  checkOptions('an instance', input)
  const { id, host, port, tags, meta } = input ?? {}
  const value = { host, port, ...tags == null ? {} : { tags }, ...meta == null ? {} : { meta } }
  const fault = faultIn(value)
  if (fault != null) throw new DrsError('ERR_INVALID_ARGUMENT', `In the instance, ${fault}`)
  return { id: id ?? endpointOf(value), value }
}

/** An error stands for a record that is no instance. */
export function instanceIn ({ id, signer, value }: DrsRecord, name: string): Instance | DrsError {
  const fault = faultIn(value)
  if (fault != null) {
    const which = `The instance ${quote(id)} of ${name}, signed by ${signer.toString()},`
    return new DrsError('ERR_INVALID_VALUE', `${which} is skipped: ${fault}`)
  }
  const { host, port, tags, meta } = value as Value
  return Object.freeze({ id, host, port, tags: Object.freeze(tags ?? []), meta: Object.freeze(meta ?? {}), signer })
}

/** In any letter case, since DNS cannot tell them apart. */
export function hasTags (instance: Instance, tags: string[] = []): boolean {
  return tags.every(tag => instance.tags.some(own => own.toLowerCase() === tag.toLowerCase()))
}

/** Equal for instances that do not differ. */
export function fingerprintOf ({ id, host, port, tags, meta, signer }: Instance): string {
  return sha256Hex(dagCbor.encode([id, host, port, tags, meta, signer.toMultihash().bytes]))
}

export function byId (a: Instance, b: Instance): number {
  return compareText(a.id, b.id) || compareText(a.signer.toString(), b.signer.toString())
}

/** A value of `meta`, for where only text will do. */
export function metaText (value: unknown): string {
  if (typeof value !== 'object' || value === null) return String(value)
  return JSON.stringify(value, (_, part: unknown) => typeof part === 'bigint' ? String(part) : part)
}
