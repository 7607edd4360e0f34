import { connect } from '../connect.js'
import { nothingFound } from '../exit.js'
import { noteJsonAsText, noteTrapsIn, noteWholeSegments } from '../filter-notes.js'
import { commonOptions, examples } from '../options.js'
import { note } from '../output.js'
import { addQueryOptions, peerIdsFor } from '../read-options.js'
import { printRecordTable, printRecords } from '../records.js'
import type { RecordReply } from '../../http/admin-types.js'
import type { QueryFlags } from '../read-options.js'
import type { Command } from 'commander'

export function define (command: Command): void {
  command.description(
    'List the records that this node holds. ' +
    'A key shows by its name if this node has written or pinned it, and otherwise as its hash, which works as well. ' +
    '--prefix also matches names, and /iprs/ and /ipns/ keys.'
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
  const hasAdvised = noteTrapsIn(flags)
  const records = client.list({ signer, prefix, where, order, offset, limit, keysOnly })
  const count = json
    ? await printRecords(records, json)
    : await printRecordTable(records, { withKey: true, keysOnly: keysOnly === true })
  const { advice } = client
  const find = (where: string[]): AsyncIterable<RecordReply> => client.list({ signer, prefix, where, limit: 1 })
  const isExplained = hasAdvised || (count === 0 && await noteJsonAsText(where, find))
  if (!isExplained && advice != null) note(`${advice.message}.`)
  if (count > 0) return
  if (!json) noteWholeSegments(prefix)
  const isNarrowed = [signer, prefix, where, offset].some(flag => flag != null)
  nothingFound(`This node holds no ${isNarrowed ? 'matching ' : ''}records`)
}
