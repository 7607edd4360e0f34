// Gathers the settings: a flag beats a DRS_* variable, which beats config.json.
import { join, resolve } from 'node:path'
import { resolveLimits } from '../common/defaults.js'
import { inert, messageOf } from '../common/errors.js'
import { parseAddress } from '../network/peers/contacts.js'
import { configSchema, splitList } from './config-schema.js'
import { SETTINGS, SETTING_NAMES, flagOf, variableOf } from './config-table.js'
import { quotePath, usageError } from '../files/errors.js'
import { readSmallFile, requireSmallFile } from '../files/durable.js'
import { decodeText } from '../files/text.js'
import { unknownSetting } from './unknown-settings.js'
import type { Config } from './config-schema.js'
import type { SettingName } from './config-table.js'
import type { NodeOptions } from '../node/options.js'
import type { DrandChain } from '../record/schemes/fresh.js'
import type { RuleOptions } from '../record/verifier.js'

export type Flags = Partial<Record<SettingName, unknown>>

const readText = async (path: string): Promise<string> => decodeText(await requireSmallFile(path), { source: path })

export async function loadConfig (directory: string, flags: Flags = {}, environment = process.env): Promise<Config> {
  const path = join(directory, 'config.json')
  const file = quotePath(path)
  const given = (read: (name: SettingName) => unknown): Flags => Object.fromEntries(SETTING_NAMES.map(name => [name, read(name)]).filter(([, value]) => value != null))
  const text = decodeText(await readSmallFile(path) ?? new Uint8Array(), { source: path }).trimEnd()
  return {
    ...check(given(name => SETTINGS[name].default), name => name),
    ...check(text === '' ? {} : parseJsonFile(text, path), name => name == null ? file : `${name} in ${file}`, directory, `in ${file}`),
    // Compose files set a variable to nothing where they mean to leave it out.
    ...check(given(name => environment[variableOf(name)]?.trim() === '' ? undefined : environment[variableOf(name)]), variableOf),
    ...check(given(name => flags[name]), flagOf)
  } as Config
}

/** Checks one source. Its paths are relative to `base`. */
function check (source: unknown, label: (name: string) => string, base = '.', place = ''): Partial<Config> {
  const { data, error } = configSchema.safeParse(source)
  if (error != null) {
    const [issue] = error.issues
    throw issue.code === 'unrecognized_keys' ? unknownSetting(issue.keys[0], place, SETTING_NAMES) : usageError(`${label(issue.path[0] as string)}: ${issue.message}`)
  }
  return Object.fromEntries(Object.entries(data).map(([name, value]) => [name, SETTINGS[name as SettingName].kind === 'file' ? resolve(base, value as string) : value]))
}

function parseJsonFile (text: string, path: string): unknown {
  try {
    return JSON.parse(text)
  } catch (error) {
    const position = /position (\d+)/.exec(messageOf(error))?.[1]
    const line = position == null ? '' : ` at line ${text.slice(0, Number(position)).split('\n').length}`
    throw usageError(`${quotePath(path)} is not valid JSON${line} (${inert(messageOf(error).replace(/ in JSON at position.*|\s+/gs, ' ').trim())}); correct it`)
  }
}

/** The rules that records are judged by, which commands without a node need too. */
export async function ruleOptionsOf (config: Config): Promise<RuleOptions> {
  const limits = SETTING_NAMES.flatMap(name => SETTINGS[name].limit == null ? [] : [[SETTINGS[name].limit, config[name]]])
  return { limits: resolveLimits(Object.fromEntries(limits)), drandChain: config.drandChain == null ? undefined : await readDrandChain(config.drandChain) }
}

/** Reads the files that the settings name. */
export async function nodeOptionsOf (config: Config): Promise<NodeOptions> {
  const { listen, announce, bootstrap = [], bootstrapFile, network, replicas, client, mdns, swarmKeyFile, allowSigners, drandUrl, timeout, repair } = config
  return {
    ...await ruleOptionsOf(config),
    listen,
    announce,
    bootstrap: [...new Set([...bootstrap, ...bootstrapFile == null ? [] : await readPeerList(bootstrapFile)])],
    network,
    replicas,
    // Left open, a node that listens nowhere is a client too.
    client: client ? true : undefined,
    mdns,
    swarmKey: swarmKeyFile == null ? undefined : await readText(swarmKeyFile),
    allowSigners,
    drandUrl,
    timeoutMs: timeout,
    repair
  }
}

async function readPeerList (path: string): Promise<string[]> {
  return (await readText(path)).split('\n').flatMap((line, index) => splitList(line.replace(/#.*/, '')).map(address => {
    try {
      return parseAddress(address.replace(/^(["'])(.*)\1$/, '$2')).toString()
    } catch (error) {
      throw usageError(`Line ${index + 1} of ${quotePath(path)}: ${messageOf(error)}`)
    }
  }))
}

/** The file is what a relay answers at /<chain hash>/info. */
async function readDrandChain (path: string): Promise<DrandChain> {
  const info = parseJsonFile(await readText(path), path) as Record<string, unknown> | null
  const { hash, public_key: publicKey, genesis_time: genesisSeconds, period: periodSeconds, schemeID } = info ?? {}
  if (typeof hash !== 'string' || typeof publicKey !== 'string' || typeof genesisSeconds !== 'number' || typeof periodSeconds !== 'number' || schemeID !== 'bls-unchained-g1-rfc9380') {
    throw usageError(`${quotePath(path)} does not describe a drand chain of the kind bls-unchained-g1-rfc9380; save what its relay answers at /<chain hash>/info`)
  }
  return { hash, publicKey, genesisSeconds, periodSeconds }
}
