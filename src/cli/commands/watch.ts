import { inert } from '../../common/errors.js'
import { connect } from '../connect.js'
import { stopSignal } from '../exit.js'
import { noteTrapsIn } from '../filter-notes.js'
import { commonOptions, examples, strictOption } from '../options.js'
import { note, noteIfSlow, printJson, write } from '../output.js'
import { addSelectionOptions, filtersOf, peerIdsFor } from '../read-options.js'
import { valueText } from '../records.js'
import type { RecordReply } from '../../http/admin-types.js'
import type { SelectionFlags } from '../read-options.js'
import type { Command } from 'commander'

interface Flags extends SelectionFlags {
  id?: string
  strict?: boolean
}

const UNCONFIRMED = "Unconfirmed: too few of the key's owners answered. "
const WAITING = "Not caught up yet: waiting for a majority of the key's owners; see drs status and drs peers."

export function define (command: Command): void {
  command
    .description(
      "Print a key's records, then each change until Ctrl-C: " +
      'add, update, delete, expire, or unmatch when an update leaves the filters. ' +
      'A line has the event, signer, id, version and value.'
    )
    .argument('<key>')
    .option('--id <id>', 'only records with this id')
  addSelectionOptions(command)
    .addOption(strictOption("wait for a majority of the key's owners before catching up, however long they are away"))
    .addHelpText('after', examples('drs watch greeting', "drs watch services --where 'value.region=eu' --json"))
    .action(run)
}

async function run (key: string, { id, signer, prefix, where, strict }: Flags, command: Command): Promise<void> {
  const { directory, json } = commonOptions(command)
  const signal = stopSignal()
  const request = { signer: await peerIdsFor(directory, signer), prefix, where: filtersOf({ where, id }), strict }
  let endWait = (): void => {}
  try {
    const client = await connect(directory, signal)
    noteTrapsIn({ prefix, where })
    if (!json) endWait = noteIfSlow(WAITING)
    for await (const event of client.watch(key, request)) {
      endWait()
      if (event.type === 'caught-up' && event.advice != null && !json) note(`${event.advice}.`)
      if (json) await printJson(event)
      else if (event.type !== 'caught-up') await write(lineOf(event.type, event.record))
      else note(`${event.unconfirmed === true ? UNCONFIRMED : ''}Watching for changes; Ctrl-C stops.`)
    }
  } catch (error) {
    if (!signal.aborted) throw error
  } finally {
    endWait()
  }
}

function lineOf (type: string, record: RecordReply): string {
  const cells = [type, record.signer, record.id, String(record.version), valueText(record)]
  if (record.unconfirmed === true) cells.push('unconfirmed')
  return `${cells.map(inert).join('\t')}\n`
}
