import { connect } from '../connect.js'
import { nothingFound } from '../exit.js'
import { commonOptions, examples } from '../options.js'
import { addQueryOptions, peerIdsFor } from '../read-options.js'
import { printRecordTable, printRecords } from '../records.js'
import type { QueryFlags } from '../read-options.js'
import type { Command } from 'commander'

export function define (command: Command): void {
  command.description(
    'List the records that this node holds. ' +
    'A key that was given as plain text shows as its hash, which works in its place. ' +
    '--prefix also matches /iprs/ and /ipns/ keys.'
  )
  addQueryOptions(command)
    .addHelpText('after', examples(
      'drs ls',
      'drs ls --signer self --order expires',
      "drs ls --prefix /iprs --where 'expires<2030-01-01' --keys-only"
    ))
    .action(run)
}

async function run (flags: QueryFlags, command: Command): Promise<void> {
  const { directory, json } = commonOptions(command)
  const { prefix, where, order, offset, limit, keysOnly } = flags
  const client = await connect(directory)
  const signer = await peerIdsFor(directory, flags.signer)
  const records = client.list({ signer, prefix, where, order, offset, limit, keysOnly })
  const count = json
    ? await printRecords(records, json)
    : await printRecordTable(records, { withKey: true, keysOnly: keysOnly === true })
  const isNarrowed = [signer, prefix, where, offset].some(flag => flag != null)
  if (count === 0) nothingFound(`This node holds no ${isNarrowed ? 'matching ' : ''}records`)
}
