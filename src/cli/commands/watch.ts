import { inert } from '../../common/errors.js'
import { usageError } from '../../files/errors.js'
import { ChangeHandler } from '../change-handler.js'
import { connect } from '../connect.js'
import { stopSignal } from '../exit.js'
import { noteTrapsIn } from '../filter-notes.js'
import { commonOptions, examples, strictOption } from '../options.js'
import { note, noteIfSlow, printJson, write } from '../output.js'
import { addSelectionOptions, filtersOf, peerIdsFor } from '../read-options.js'
import { valueText } from '../records.js'
import type { RecordReply } from '../../http/admin-types.js'
import type { StrictRead } from '../expiries.js'
import type { SelectionFlags } from '../read-options.js'
import type { Command } from 'commander'

interface Flags extends SelectionFlags {
  id?: string
  strict?: boolean
  changes?: boolean
  exec?: string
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
    .option('--changes', 'leave out the updates that only renew a record')
    .option(
      '--exec <command>',
      'run this in a shell at the start and after each change, with all the records on its input as JSON lines'
    )
  addSelectionOptions(command)
    .addOption(strictOption("wait for a majority of the key's owners before catching up, however long they are away"))
    .addHelpText('after', examples(
      'drs watch greeting',
      "drs watch printers --where 'value.floor=2' --json",
      'drs watch services/checkout --exec ./reload-proxy.sh'
    ))
    .action(run)
}

async function run (key: string, flags: Flags, command: Command): Promise<void> {
  const { id, signer, prefix, where, strict, changes, exec } = flags
  if (exec?.trim() === '') throw usageError('--exec is empty; give a command')
  const { directory, json } = commonOptions(command)
  const signal = stopSignal()
  const request = { signer: await peerIdsFor(directory, signer), prefix, where: filtersOf({ where, id }), strict }
  let handler: ChangeHandler | undefined
  let endWait = (): void => {}
  try {
    const client = await connect(directory, signal)
    const read: StrictRead = one =>
      client.query(key, { ...request, where: filtersOf({ where: request.where, id: one }), strict: true })
    if (exec != null) handler = new ChangeHandler(exec, read)
    noteTrapsIn({ prefix, where })
    if (!json) endWait = noteIfSlow(WAITING)
    // A handler is given the latest of each record, so it takes the renewals too, and passes over them itself.
    const extras = handler == null ? { changes } : { stale: true }
    for await (const event of client.watch(key, { ...request, ...extras })) {
      endWait()
      if (event.type === 'caught-up' && !json) noteCaughtUp(event)
      if (handler != null) handler.take(event)
      else if (json) await printJson(event)
      else if ('record' in event) await write(lineOf(event.type, event.record))
    }
  } catch (error) {
    if (!signal.aborted) throw error
  } finally {
    endWait()
    await handler?.stop()
  }
}

function noteCaughtUp ({ advice, unconfirmed }: { advice?: string, unconfirmed?: true }): void {
  if (advice != null) note(`${advice}.`)
  note(`${unconfirmed === true ? UNCONFIRMED : ''}Watching for changes; Ctrl-C stops.`)
}

function lineOf (type: string, record: RecordReply): string {
  const cells = [type, record.signer, record.id, String(record.version), valueText(record)]
  if (record.unconfirmed === true) cells.push('unconfirmed')
  return `${cells.map(inert).join('\t')}\n`
}
