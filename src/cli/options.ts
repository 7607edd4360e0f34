// Options that several commands share.
import { homedir } from 'node:os'
import { join, resolve } from 'node:path'
import { Option } from 'commander'
import { messageOf } from '../common/errors.js'
import { KINDS, SETTINGS, flagOf, isList } from '../daemon/config-table.js'
import { usageError } from '../files/errors.js'
import { parseDuration } from '../files/units.js'
import { note } from './output.js'
import type { SettingName } from '../daemon/config-table.js'
import type { Command } from 'commander'

/** What `--dir` and `--json` say, before or after the command's name. */
export function commonOptions (command: Command): { directory: string, json: boolean } {
  const { dir, json = false } = command.optsWithGlobals<{ dir?: string, json?: boolean }>()
  if (dir === '') throw usageError('--dir is empty; give a directory, or leave it out')
  // No shell expands the tilde of --dir=~/x, or of a variable in a service file.
  const given = (dir ?? process.env.DRS_DIR ?? '').replace(/^~(?=$|[/\\])/, () => homedir())
  return { directory: given === '' ? join(homedir(), '.drs') : resolve(given), json }
}

/** A script whose own variable is not set would otherwise work on another node without a word. */
export function noteBlankDirectory (command: Command): void {
  const isChosen = command.optsWithGlobals<{ dir?: string }>().dir != null
  if (process.env.DRS_DIR === '' && !isChosen) note('DRS_DIR is empty, so it counts as unset.')
}

/** An option whose text `parse` reads. What it throws is reported under the flag's name. */
export function parsed<T> (flags: string, help: string, parse: (text: string) => T): Option {
  const option = new Option(flags, help)
  return option.argParser(text => {
    try {
      return parse(text)
    } catch (error) {
      throw usageError(`${option.long}: ${messageOf(error)}`)
    }
  })
}

export function repeated (flags: string, help: string): Option {
  // Help that ends in a bracket of its own shares it.
  const description = `${help} (repeatable)`.replace(') (', '; ')
  return new Option(flags, description).argParser((text, earlier: string[] = []) => [...earlier, text])
}

export function strictOption (help = "fail unless a majority of the key's owners confirms the result"): Option {
  return new Option('--strict', help)
}

export function timeoutOption (): Option {
  const option = parsed('--timeout <duration>', "the deadline (default: $DRS_TIMEOUT, or the daemon's)", parseDuration)
  return (process.env.DRS_TIMEOUT ?? '') === '' ? option : option.env('DRS_TIMEOUT')
}

function groupOf (setting: SettingName): string {
  if (setting.startsWith('gateway')) return 'Gateway:'
  if (['authority', 'certificate', 'membersOnly'].includes(setting)) return 'Members:'
  return /^(dns|service)/.test(setting) ? 'Service discovery:' : 'Settings:'
}

/** Adds the flags of these settings. They are left unset, so that variables and config.json show through. */
export function addSettings (command: Command, names: SettingName[]): void {
  for (const name of names) {
    const { kind, help, default: fallback, limit } = SETTINGS[name]
    const flag = flagOf(name)
    command.optionsGroup(limit != null ? 'Limits:' : groupOf(name))
    if (kind === 'switch') {
      const isOn = fallback === 'true'
      const offHelp = isOn ? `do not ${help}` : `turn ${flag} off, where a variable or config.json turns it on`
      command.option(flag, isOn ? `${help} (the default)` : help)
      command.option(`--no-${flag.slice(2)}`, offHelp)
    } else if (isList(kind)) {
      command.addOption(repeated(`${flag} <${KINDS[kind]}>`, help))
    } else {
      command.option(`${flag} <${KINDS[kind]}>`, fallback == null ? help : `${help} (default: ${fallback})`)
    }
  }
}

export function examples (...lines: string[]): string {
  return `\nExamples:\n${lines.map(line => `  $ ${line}`).join('\n')}`
}
