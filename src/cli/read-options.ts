// The options of the commands that read.
import { parseCount } from '../files/units.js'
import { parsed, repeated } from './options.js'
import type { Command } from 'commander'

export interface SelectionFlags {
  signer?: string[]
  prefix?: string
  where?: string[]
}

export interface QueryFlags extends SelectionFlags {
  order?: string[]
  offset?: number
  limit?: number
  keysOnly?: boolean
}

// Every peer ID is longer.
const MAX_NAME_LENGTH = 40

export function addSelectionOptions (command: Command): Command {
  return command
    .addOption(repeated('--signer <peer>', 'only records signed by this peer ID or named key, or under its grants'))
    .option('--prefix <path>', 'only ids below this path: /a gives /a/b, and neither /ab nor /a')
    .addOption(repeated(
      '--where <filter>',
      'a field, one of = != < <= > >= ^=, and a value; ' +
      'fields are key, signer, id, scheme, version, expires, value and value.<name>'
    ))
}

export function addQueryOptions (command: Command): Command {
  return addSelectionOptions(command)
    .addOption(repeated('--order <field>', 'sort by this field; write --order=-version to descend'))
    .addOption(parsed('--offset <n>', 'skip this many', parseCount))
    .addOption(parsed('--limit <n>', 'show at most this many', text => parseCount(text, 1)))
    .option('--keys-only', 'leave out the values, and show their sizes')
}

/** A filter for `where`, in the form that takes any text as its value. */
export function filterOf (field: string, op: string, value: string): string {
  return JSON.stringify({ field, op, value })
}

/** The filters of `--where` and `--id`. */
export function filtersOf ({ where = [], id }: { where?: string[], id?: string }): string[] {
  return id == null ? where : [...where, filterOf('id', '=', id)]
}

/** A peer ID as it is, or that of the named key. Only a name loads the cryptography. */
export async function peerIdFor (directory: string, peerOrName: string): Promise<string> {
  if (peerOrName.normalize('NFC').length > MAX_NAME_LENGTH) return peerOrName
  const [{ Keyring }, { peerIdFromPrivateKey }] = await Promise.all([
    import('../node/directory/keyring.js'),
    import('@libp2p/peer-id')
  ])
  return peerIdFromPrivateKey(await new Keyring(directory).get(peerOrName)).toString()
}

export async function peerIdsFor (directory: string, given?: string[]): Promise<string[] | undefined> {
  if (given == null) return undefined
  return Promise.all(given.flatMap(text => text.split(',')).map(async text => peerIdFor(directory, text.trim())))
}
