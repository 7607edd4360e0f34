import { quote } from '../../common/errors.js'
import { usageError } from '../../files/errors.js'
import { parseCount } from '../../files/units.js'
import { connect } from '../connect.js'
import { nothingFound } from '../exit.js'
import { commonOptions, examples, parsed, strictOption, timeoutOption } from '../options.js'
import { note, print, printJson } from '../output.js'
import { peerIdFor } from '../read-options.js'
import { printRawValue, printRecords } from '../records.js'
import type { Command } from 'commander'

interface Flags {
  signer?: string
  id?: string
  version?: number
  cid?: string
  raw?: boolean
  strict?: boolean
  timeout?: number
}

export function define (command: Command): void {
  command
    .description(
      'Show the versions of a record that was put with --scheme chain, newest first, and any forks that lost. ' +
      'In other schemes there is only the current one.'
    )
    .argument('<key>')
    .option(
      '--signer <peer>',
      "whose chain: a peer ID or a named key (default: the key's owner, or the best record's signer)"
    )
    .option('--id <id>', "the record's id")
    .addOption(parsed('--version <n>', 'only this version', parseCount))
    .option('--cid <cid>', 'only this record')
    .option('--raw', "print only the first record's value, byte for byte")
    .addOption(strictOption())
    .addOption(timeoutOption())
    .addHelpText('after', examples(
      'drs put config v2 --scheme chain',
      'drs history config',
      'drs history config --version 1766000000000 --raw'
    ))
    .action(run)
}

async function run (key: string, flags: Flags, command: Command): Promise<void> {
  const { signer, id, version, cid, raw, strict, timeout: timeoutMs } = flags
  const { directory, json } = commonOptions(command)
  if (json && raw === true) throw usageError('Give --raw or --json, not both')
  const client = await connect(directory)
  const peerId = signer == null ? undefined : await peerIdFor(directory, signer)
  const { records, forks } = await client.history(key, { signer: peerId, id, version, cid, strict, timeoutMs })
  const [first] = [...records, ...forks]
  if (client.advice != null) note(`${client.advice.message}.`)
  if (first == null) {
    const wanted = version == null && cid == null ? 'history' : 'such version'
    return nothingFound(`No ${wanted} under ${quote(key)}`)
  }
  if (raw === true) return printRawValue(first)
  await printRecords(records, json)
  if (json) {
    for (const fork of forks) await printJson({ ...fork, fork: true })
  } else if (forks.length > 0) {
    await print('', 'Forks that lost:', '')
    await printRecords(forks, json)
  }
}
