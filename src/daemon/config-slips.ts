// Settings that an operator has written, and that the daemon does not read, or reads otherwise than was likely meant.
import { unwatchFile, watchFile } from 'node:fs'
import { readdir } from 'node:fs/promises'
import { join } from 'node:path'
import { quote } from '../common/errors.js'
import { readSmallFile } from '../files/durable.js'
import { quotePath } from '../files/errors.js'
import { decodeText } from '../files/text.js'
import { SETTINGS } from './config-table.js'
import { readConfigFile } from './config.js'
import type { Limits } from '../common/limits.js'
import type { Logger } from 'pino'

const NAME = 'config.json'
const LOOKS_LIKE_SETTINGS = /^(\.env|\.drsrc|(config|settings|drs)\.(env|ya?ml|toml|ini|conf|json[c5]?|json\.txt))$/i
const LOOK_INTERVAL_MS = 2_000
const SHORT_LEASE_MS = 3_600_000
const TINY_STORE_BYTES = 4_096

const isMisnamed = (variable: string): boolean => /^(libp2p_)?drs_/i.test(variable) && !variable.startsWith('DRS_')

/** Limits so small that their unit has probably been mistaken. */
export function warnOfUnits (limits: Partial<Limits> | undefined, log: Logger): void {
  const { leaseMs = Infinity, maxStoreBytes = Infinity } = limits ?? {}
  if (leaseMs < SHORT_LEASE_MS) {
    const fault = `The lease is ${leaseMs / 1_000} s, so a record is lost that soon after its author has gone`
    log.warn({ event: 'warning' }, `${fault}; m stands for minutes, and a month is 30d`)
  }
  if (maxStoreBytes < TINY_STORE_BYTES) {
    log.warn({ event: 'warning' }, `The store has room for only ${maxStoreBytes} bytes; give a unit, as in 50GB`)
  }
}

/** Other programs have files of that name too. */
async function holdsSettings (path: string): Promise<boolean> {
  const names = await readConfigFile(path).then(settings => Object.keys(settings as object)).catch(() => [])
  return names.length > 0 && names.every(name => Object.hasOwn(SETTINGS, name))
}

/** Logs what it finds now, and any later change to the file. Resolves with a function that ends the latter. */
export async function logConfigSlips (directory: string, hasSwarmKey: boolean, log: Logger): Promise<() => void> {
  const path = join(directory, NAME)
  const bytes = await readSmallFile(path)
  const text = bytes == null ? '{}' : decodeText(bytes, { source: path })
  // That is more often a failed copy or template than a wish for the defaults.
  if (text.trim() === '') {
    const remedy = 'if that is meant, remove it or write {} in it'
    log.warn({ event: 'empty-config' }, `${quotePath(path)} is empty, so it sets nothing; ${remedy}`)
  }
  const names = [...text.matchAll(/"(\w+)"\s*:/g)].map(([, name]) => name)
  for (const name of new Set(names.filter((name, index) => names.indexOf(name) < index))) {
    log.warn({ event: 'unread-config' }, `${quotePath(path)} has ${name} more than once, and only the last counts`)
  }
  for (const name of await readdir(directory).catch(() => [])) {
    if (name === 'swarm.key' && !hasSwarmKey) {
      const fault = `${quotePath(join(directory, name))} is not read, so any node can connect`
      log.warn({ event: 'unread-config' }, `${fault}; name it with --swarm-key-file`)
    }
    if (name === NAME || !LOOKS_LIKE_SETTINGS.test(name)) continue
    log.warn({ event: 'unread-config' }, `${quotePath(join(directory, name))} is not read; settings go in ${NAME}`)
  }
  if (bytes == null && await holdsSettings(NAME)) {
    const fault = `The ${NAME} in the working directory is not read`
    log.warn({ event: 'unread-config' }, `${fault}; move it to ${quotePath(path)}`)
  }

  for (const name of Object.keys(process.env).filter(isMisnamed)) {
    const remedy = 'its name must be in capitals, and start with DRS_'
    log.warn({ event: 'unread-config' }, `The variable ${quote(name)} is not read; ${remedy}`)
  }

  const onChange = ({ mtimeMs }: { mtimeMs: number }, before: { mtimeMs: number }): void => {
    if (mtimeMs === before.mtimeMs) return
    log.warn({ event: 'unread-config' }, `${quotePath(path)} has changed; restart the daemon to apply it`)
  }
  watchFile(path, { interval: LOOK_INTERVAL_MS, persistent: false }, onChange)
  return () => unwatchFile(path, onChange)
}
