// Only the daemon reads a directory's config.json. An app that opens the same directory would run on other settings.
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { warnOnce } from '../../common/warn.js'
import { quotePath } from '../../files/errors.js'

const configured = new Set<string>()

/** For the daemon, whose options come from that file. */
export function noteConfigRead (directory: string): void {
  configured.add(directory)
}

export function warnOfUnreadConfig (directory: string): void {
  const path = join(directory, 'config.json')
  if (configured.has(directory) || !existsSync(path)) return
  warnOnce(`Only the daemon reads ${quotePath(path)}; give its settings to createNode as options`)
}
