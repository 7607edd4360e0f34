// The options that put, delete and sign share.
import { Option } from 'commander'
import { messageOf, quote } from '../common/errors.js'
import { parseJson } from '../http/json.js'
import { parseDate } from '../files/dates.js'
import { usageError } from '../files/errors.js'
import { parseExpiry } from '../files/expiry.js'
import { decodeText } from '../files/text.js'
import { parseCount, parseDuration, readDuration } from '../files/units.js'
import { nameOfInput, readBundle, readInput } from './input.js'
import { parsed, repeated } from './options.js'
import { note } from './output.js'
import { peerIdsFor } from './read-options.js'
import { checkFileAsValue } from './value-file.js'
import type { LifeOptions } from '../record/life.js'
import type { Beacon } from '../record/schemes/fresh.js'
import type { SignOptions } from '../record/sign.js'
import type { Command } from 'commander'

export interface SlotFlags {
  id?: string
  signer?: string
  version?: number
  grant?: string
}

export interface RecordFlags extends SlotFlags {
  file?: string
  valueFormat?: 'text' | 'bytes' | 'json'
  expires?: LifeOptions
  scheme?: string
  ttl?: number
  notBefore?: Date
  beacon?: string
  sealTo?: string[]
}

export function addSlotOptions (command: Command): Command {
  return command
    .option('--id <id>', "tells one signer's records under a key apart")
    .option('--signer <name>', "a key from drs key list (default: self, the node's own)")
    .addOption(parsed('--version <n>', 'the higher one wins (default: the time in ms)', parseCount))
    .option('--grant <file>', "a grant from the key's owner, made with drs grant")
}

export function addRecordOptions (command: Command): Command {
  command
    .option('--file <file>', 'take the value from a file')
    .addOption(
      new Option('--value-format <format>', 'how to store it (default: VALUE as text, a file as bytes)')
        .choices(['text', 'bytes', 'json'])
    )
    .addOption(parsed('--expires <when>', '90s, 12h, 7d, a date, or never (default: 48h)', parseExpiry))
  return addSlotOptions(command)
    .addOption(
      new Option('--scheme <scheme>', 'the validity scheme (default: range)')
        .choices(['range', 'ttl', 'chain', 'fresh'])
    )
    .addOption(parsed('--ttl <duration>', 'live this long from each receipt; picks the ttl scheme', parseDuration))
    .addOption(parsed('--not-before <when>', 'stay hidden until this date, or for this long', parseMoment))
    .option('--beacon <file>', 'a drand round as JSON; picks the fresh scheme')
    .addOption(repeated('--seal-to <peer>', 'encrypt the value for this peer ID or named key'))
}

function parseMoment (text: string): Date {
  const delayMs = readDuration(text)
  const date = delayMs == null ? parseDate(text) : new Date(Date.now() + delayMs)
  if (!(Number(date) >= 0)) {
    throw usageError(`${quote(text)} is not a time; write a duration such as 12h, or a date such as 2030-01-31T12:00Z`)
  }
  return date as Date
}

export function ifVersionOption (): Option {
  return parsed('--if-version <n>', 'only if the record has this version, or with 0 if there is none', parseCount)
}

export async function signOptionsOf (
  directory: string,
  flags: RecordFlags
): Promise<Omit<SignOptions, 'sealTo'> & { sealTo?: string[] }> {
  const { id, version, expires, scheme, ttl, notBefore, beacon, grant } = flags
  if (scheme === 'ttl' && ttl == null) throw usageError('The ttl scheme needs a time to live; add one like --ttl 5m')
  if (beacon != null && (ttl != null || (scheme ?? 'fresh') !== 'fresh')) {
    throw usageError('A beacon belongs to the fresh scheme; leave out --beacon, or --scheme and --ttl')
  }
  const sealTo = await peerIdsFor(directory, flags.sealTo)
  return {
    id,
    version,
    scheme,
    ...expires,
    notBefore,
    ttlMs: ttl,
    beacon: beacon == null ? undefined : await readBeacon(beacon),
    grant: grant == null ? undefined : await readBundle(grant),
    ...(sealTo == null ? {} : { sealTo })
  }
}

export async function valueOf (argument: string | undefined, flags: RecordFlags): Promise<unknown> {
  const { file, valueFormat } = flags
  if (argument != null && file != null) throw usageError('Give a VALUE or --file, not both')
  const path = argument === '-' ? argument : file
  if (path == null && argument == null) {
    throw usageError('There is no value; give one after the key, or --file FILE, or - for standard input')
  }
  const given = path == null ? argument as string : await readInput(path)
  if (typeof given !== 'string') checkFileAsValue(given, nameOfInput(path as string), flags.sealTo != null)
  // With an id, an empty value may mark a member of a set. The daemon speaks up if it replaces another.
  if (given === '' && flags.id == null && valueFormat !== 'json') note('The value is empty; is a variable not set?')
  if (argument?.endsWith('\r') === true) note('The value ends with a carriage return, as from a Windows line end.')
  const format = valueFormat ?? (path == null ? 'text' : 'bytes')
  if (format === 'bytes') return typeof given === 'string' ? new TextEncoder().encode(given) : given
  const text = typeof given === 'string' ? given : decodeText(given, { source: path as string })
  if (format === 'text') return text
  const { CID } = await import('multiformats/cid')
  return jsonIn(text, path == null ? 'The value' : nameOfInput(path), link => CID.parse(link))
}

function jsonIn (text: string, source: string, parseLink?: (link: string) => unknown): unknown {
  try {
    return parseJson(text, parseLink)
  } catch (error) {
    throw usageError(`${source}: ${messageOf(error)}`)
  }
}

async function readBeacon (path: string): Promise<Beacon> {
  const text = decodeText(await readInput(path), { source: path })
  const { round, signature } = (jsonIn(text, nameOfInput(path)) ?? {}) as Partial<Beacon>
  if (typeof round !== 'number' || typeof signature !== 'string') {
    throw usageError(
      `${nameOfInput(path)} is not a drand beacon; save what a relay answers at /<chain hash>/public/latest`
    )
  }
  return { round, signature }
}
