// Settings that are present but blank, as from a shell variable that is not set.
import { join } from 'node:path'
import { quotePath, usageError } from '../files/errors.js'
import { splitList } from './config-schema.js'
import { flagOf, variableOf } from './config-table.js'
import { readConfigFile, readPeerList } from './config.js'
import type { Config } from './config-schema.js'
import type { SettingName } from './config-table.js'
import type { Flags } from './config.js'

const ALONE = 'so this node joins only peers that it has met before, or else founds a network of its own'

/** An empty JSON list is written on purpose. */
function isBlank (given: unknown): boolean {
  const parts = given == null ? [] : [given].flat()
  return parts.length > 0 && splitList(parts.join()).length === 0
}

/**
 * A warning for each that leaves a quite different node, with no other source to make up for it. It fails for one that
 * would leave the node open to strangers in a network of members.
 */
export async function blankSettingsIn (
  directory: string,
  config: Config,
  flags: Flags,
  environment = process.env
): Promise<string[]> {
  const path = join(directory, 'config.json')
  const inFile = await readConfigFile(path) as Flags
  const sourceOf = (name: SettingName): string | undefined => {
    if (isBlank(flags[name])) return flagOf(name)
    if (isBlank(environment[variableOf(name)])) return variableOf(name)
    return isBlank(inFile[name]) ? `${name} in ${quotePath(path)}` : undefined
  }
  const refuse = (name: SettingName, effect: string): void => {
    const source = sourceOf(name)
    if (source != null) throw usageError(`${source} is empty, ${effect}; give it a value, or remove it`)
  }
  if (config.authority == null) refuse('authority', 'so any stranger could hold replicas')
  const isOpenUnsaid = config.authority != null && (flags.membersOnly ?? inFile.membersOnly) == null
  if (isOpenUnsaid) refuse('membersOnly', 'so any stranger could be a client')
  const { bootstrap = [], bootstrapFile } = config
  const listed = bootstrapFile == null ? [] : await readPeerList(bootstrapFile)
  const isAlone = bootstrap.length + listed.length === 0 && !config.mdns
  const peerList = bootstrapFile == null ? sourceOf('bootstrapFile') : `The peer list ${quotePath(bootstrapFile)}`
  const checks: Array<[source: string | undefined, isMissed: boolean, effect: string]> = [
    [sourceOf('bootstrap') ?? peerList, isAlone, ALONE],
    [sourceOf('swarmKeyFile'), config.swarmKeyFile == null, 'so any node can connect'],
    [sourceOf('certificate'), config.authority != null && config.certificate == null, 'so no certificate is read'],
    [sourceOf('allowSigners'), config.allowSigners == null, 'so anyone may write'],
    [sourceOf('network'), (flags.network ?? inFile.network) == null, 'so this node is on the default network'],
    [sourceOf('announce'), (config.announce ?? []).length === 0, 'so peers are told the addresses that it listens on']
  ]
  return checks
    .filter(([source, isMissed]) => source != null && isMissed)
    .map(([source, , effect]) => `${source} is empty, ${effect}`)
}
