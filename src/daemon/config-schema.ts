// Checks settings, from whichever source, and turns their text into values.
import { isIP } from 'node:net'
import { z } from 'zod'
import { CONNECTIONS, MAX_REPLICAS, MEMBERS } from '../common/defaults.js'
import { MAX_PORT } from '../common/endpoint.js'
import { messageOf, quote } from '../common/errors.js'
import { parseAddress } from '../network/peers/contacts.js'
import { base58, peerMultihash } from '../record/key.js'
import { checkDrandUrl } from '../service/write/beacon.js'
import { SETTINGS, SETTING_NAMES } from './config-table.js'
import { usageError } from '../files/errors.js'
import { parseCount, parseDuration, parseSize } from '../files/units.js'
import type { Kind, SettingName, SettingsTable } from './config-table.js'

export interface Endpoint {
  host: string
  port: number
}

/** In place of a list of signers. */
export const ANYONE = 'any'
export const ANY_MEMBER = 'members'

const MAX_DOMAIN_CHARACTERS = 128
const LOOPBACK = /^(127(\.\d+){3}|::1)$/
const ENDPOINT = /^(?:http:\/\/)?(?:(?:\[([\da-f:.]+)\]|([\w.-]+)):)?(\d{1,5})\/?$/i
const SWITCHES = new Map([
  ...['true', 'yes', 'on', '1'].map(word => [word, true] as const),
  ...['false', 'no', 'off', '0'].map(word => [word, false] as const)
])

function refuse (text: string, advice: string): never {
  throw usageError(`${quote(text)} ${advice}`)
}

function parseEndpoint (text: string): Endpoint {
  const [, ip6, name = '127.0.0.1', port] = ENDPOINT.exec(text) ?? []
  if (!(Number(port) <= MAX_PORT)) refuse(text, 'is not a host and port; write one like 127.0.0.1:8080')
  return { host: ip6 ?? (name.toLowerCase() === 'localhost' ? '127.0.0.1' : name), port: Number(port) }
}

function parseLoopback (text: string): Endpoint {
  const endpoint = parseEndpoint(text)
  const isLoopback = isIP(endpoint.host) !== 0 && LOOPBACK.test(endpoint.host)
  if (isLoopback) return endpoint
  const fault = 'is not on loopback, and the admin API can sign with your keys'
  return refuse(text, `${fault}; use 127.0.0.1, and --gateway for other hosts`)
}

function parseHost (text: string): string {
  return /^[\w.-]+$/.test(text) ? text : refuse(text, 'is not a host name; write it without a scheme or port')
}

function parsePeer (text: string): string {
  return base58(peerMultihash(text))
}

function parseSigner (text: string): string {
  return [ANYONE, ANY_MEMBER].find(word => word === text.toLowerCase()) ?? parsePeer(text)
}

function parseAuthority (text: string): string {
  try {
    return parsePeer(text)
  } catch {
    return refuse(text, "is not a peer ID; drs key id NAME prints the authority's, where its key is kept")
  }
}

/** An empty list would hide the authority that another source gives. */
function checkAuthorities (given: string[]): string[] {
  const peers = [...new Set(given)]
  if (peers.length >= 1 && peers.length <= MEMBERS.maxAuthorities) return peers
  throw usageError(`It has ${peers.length} peer IDs; give 1 to ${MEMBERS.maxAuthorities}`)
}

function parseDomain (text: string): string {
  const domain = text.toLowerCase().replace(/^\.|\.$/g, '')
  // It leaves room for the longest name of a service, and for a tag.
  const isDomain = domain.length <= MAX_DOMAIN_CHARACTERS && /^[a-z\d-]{1,63}(\.[a-z\d-]{1,63})*$/.test(domain)
  return isDomain ? domain : refuse(text, 'is not a domain; write one like drs or internal.example.org')
}

function parseOrigin (text: string): string {
  const isOrigin = /^https?:\/\/[^/*]+\/?$/i.test(text) && URL.canParse(text)
  return isOrigin ? new URL(text).origin : refuse(text, 'is not an origin; write one like https://example.org')
}

function parseRange (text: string): string {
  const [, address = '', bits = '1'] = /^([^/]+)(?:\/(\d+))?$/.exec(text) ?? []
  const maxBits = { 4: 32, 6: 128 }[isIP(address)] ?? 0
  const isRange = Number(bits) >= 1 && Number(bits) <= maxBits
  return isRange ? text : refuse(text, 'is not an IP address or range; write one like 127.0.0.1 or 10.0.0.0/8')
}

function parseShare (text: string): number {
  const share = text.endsWith('%') ? Number(text.slice(0, -1)) / 100 : Number(text)
  const isShare = share > 0 && share <= 1
  return isShare ? share : refuse(text, 'is not a share; write one above 0 and up to 1, like 0.25 or 25%')
}

const oneOf = <T extends string> (...words: T[]) => (text: string): T =>
  words.find(word => word === text.toLowerCase()) ?? refuse(text, `will not do; use one of ${words.join(', ')}`)

function reporting<In, Out> (parse: (input: In) => Out): (input: In, context: z.RefinementCtx) => Out {
  return (input, context) => {
    try {
      return parse(input)
    } catch (error) {
      context.addIssue({ code: 'custom', message: messageOf(error) })
      return z.NEVER
    }
  }
}

/** JSON may give as a number or a boolean what flags and variables give as text. */
function scalar<T> (parse: (text: string) => T): z.ZodType<T> {
  return z.union([z.string(), z.number(), z.boolean()], 'Give one value, not a list or a map')
    .transform(reporting(value => parse(String(value).trim())))
}

function list (parse: (text: string) => string): z.ZodType<string[]> {
  return z.union([z.string(), z.array(z.string())], 'Give text, or a list of texts')
    .transform(reporting(value => splitList([value].flat().join()).map(parse)))
}

export function splitList (text: string): string[] {
  return text.split(/[\s,;]+/).filter(item => item !== '')
}

const SCHEMAS = {
  addresses: list(text => parseAddress(text).toString()),
  peer: scalar(parsePeer),
  peers: list(parsePeer),
  authorities: list(parseAuthority).transform(reporting(checkAuthorities)),
  signers: list(parseSigner),
  domain: scalar(parseDomain),
  hosts: list(parseHost),
  origins: list(parseOrigin),
  ranges: list(parseRange),
  loopback: scalar(parseLoopback),
  endpoint: scalar(text => /^(off|false)$/i.test(text) ? undefined : parseEndpoint(text)),
  file: scalar(text => text === '' ? refuse(text, 'names no file; give a path') : text),
  url: scalar(text => { checkDrandUrl(text); return text }),
  name: scalar(text => text),
  replicas: scalar(text => parseCount(text, 1, MAX_REPLICAS)),
  connections: scalar(text => parseCount(text, CONNECTIONS.leastLimit)),
  count: scalar(text => parseCount(text, 1)),
  share: scalar(parseShare),
  size: scalar(parseSize),
  duration: scalar(parseDuration),
  datastore: scalar(oneOf('level', 'sqlite')),
  logLevel: scalar(oneOf('debug', 'info', 'warn', 'error', 'silent')),
  switch: scalar(text => SWITCHES.get(text.toLowerCase()) ?? refuse(text, 'will not do; use true or false'))
} satisfies Record<Kind, z.ZodType>

type ValueOf<Name extends SettingName> = z.output<typeof SCHEMAS[SettingsTable[Name]['kind']]>
/** Only a setting with no default can be missing. */
type Missing<Name extends SettingName> = SettingsTable[Name] extends { default: string } ? never : undefined

export type Config = { [Name in SettingName]: ValueOf<Name> | Missing<Name> }

export const configSchema = z.strictObject(
  Object.fromEntries(SETTING_NAMES.map(name => [name, SCHEMAS[SETTINGS[name].kind].optional()])),
  'Write one JSON object, like {"replicas": 8}'
) as z.ZodType<Partial<Config>>
