// Gathers the settings: a flag beats a DRS_* variable, which beats config.json.
import { join, resolve } from 'node:path'
import { resolveLimits } from '../common/limits.js'
import { inert, messageOf } from '../common/errors.js'
import { withoutBlanks } from '../common/options.js'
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

const DRAND_KIND = 'bls-unchained-g1-rfc9380'

const readText = async (path: string): Promise<string> => decodeText(await requireSmallFile(path), { source: path })

export async function loadConfig (directory: string, flags: Flags = {}, environment = process.env): Promise<Config> {
  const path = join(directory, 'config.json')
  const file = quotePath(path)
  const inFile = await readConfigFile(path)
  return {
    ...check(gather(name => SETTINGS[name].default), name => name),
    ...check(inFile, name => name == null ? file : `${name} in ${file}`, directory, `in ${file}`),
    ...check(gather(name => readVariable(environment, name)), variableOf),
    ...check(gather(name => flags[name]), flagOf)
  } as Config
}

/** As it was written, unchecked. */
export async function readConfigFile (path: string): Promise<unknown> {
  const text = decodeText(await readSmallFile(path) ?? new Uint8Array(), { source: path }).trimEnd()
  return text === '' ? {} : parseJsonFile(text, path)
}

/** The settings for which `read` has a value. */
function gather (read: (name: SettingName) => unknown): Flags {
  return Object.fromEntries(SETTING_NAMES.map(name => [name, read(name)]).filter(([, value]) => value != null))
}

/** Compose files set a variable to nothing where they mean to leave it out. */
function readVariable (environment: NodeJS.ProcessEnv, name: SettingName): string | undefined {
  const value = environment[variableOf(name)]
  return value?.trim() === '' ? undefined : value
}

/** Checks one source. Its paths are relative to `base`. */
function check (source: unknown, label: (name: string) => string, base = '.', place = ''): Partial<Config> {
  const { data, error } = configSchema.safeParse(source)
  if (error != null) {
    const [issue] = error.issues
    if (issue.code === 'unrecognized_keys') throw unknownSetting(issue.keys[0], place, SETTING_NAMES)
    throw usageError(`${label(issue.path[0] as string)}: ${issue.message}`)
  }
  return Object.fromEntries(Object.entries(data).map(([name, value]) => {
    const isPath = SETTINGS[name as SettingName].kind === 'file'
    return [name, isPath ? resolve(base, value as string) : value]
  }))
}

function parseJsonFile (text: string, path: string): unknown {
  try {
    return JSON.parse(text)
  } catch (error) {
    const position = /position (\d+)/.exec(messageOf(error))?.[1]
    const line = position == null ? '' : ` at line ${text.slice(0, Number(position)).split('\n').length}`
    const reason = inert(messageOf(error).replace(/ in JSON at position.*|\s+/gs, ' ').trim())
    throw usageError(`${quotePath(path)} is not valid JSON${line} (${reason}); correct it`)
  }
}

/** The rules that records are judged by, which commands without a node need too. */
export async function ruleOptionsOf (config: Config): Promise<RuleOptions> {
  const limits = SETTING_NAMES
    .filter(name => SETTINGS[name].limit != null)
    .map(name => [SETTINGS[name].limit, config[name]])
  return {
    limits: resolveLimits(Object.fromEntries(limits)),
    drandChain: config.drandChain == null ? undefined : await readDrandChain(config.drandChain)
  }
}

/** Reads the files that the settings name. */
export async function nodeOptionsOf (config: Config): Promise<NodeOptions> {
  const { bootstrap = [], bootstrapFile, swarmKeyFile } = config
  const rules = await ruleOptionsOf(config)
  const isPrivate = swarmKeyFile != null || config.allowSigners != null || config.membersOnly
  return withoutBlanks({
    ...rules,
    // Left open, the library gives a private network a share of its own.
    limits: isPrivate ? { ...rules.limits, maxPeerShare: config.maxPeerShare } : rules.limits,
    listen: config.listen,
    announce: config.announce,
    bootstrap: [...new Set([...bootstrap, ...bootstrapFile == null ? [] : await readPeerList(bootstrapFile)])],
    network: config.network,
    replicas: config.replicas,
    // Left open, a node that listens nowhere is a client too.
    client: config.client ? true : undefined,
    mdns: config.mdns,
    maxConnections: config.maxConnections,
    swarmKey: swarmKeyFile == null ? undefined : await readText(swarmKeyFile),
    allowSigners: config.allowSigners,
    drandUrl: config.drandUrl,
    timeoutMs: config.timeout,
    repair: config.repair
  })
}

export async function readPeerList (path: string): Promise<string[]> {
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
  const hasIdentity = typeof hash === 'string' && typeof publicKey === 'string'
  const hasSchedule = typeof genesisSeconds === 'number' && typeof periodSeconds === 'number'
  if (!hasIdentity || !hasSchedule || schemeID !== DRAND_KIND) {
    const fault = `${quotePath(path)} does not describe a drand chain of the kind ${DRAND_KIND}`
    throw usageError(`${fault}; save what its relay answers at /<chain hash>/info`)
  }
  return { hash, publicKey, genesisSeconds, periodSeconds }
}
