import { Option } from 'commander'
import { quote } from '../../common/errors.js'
import { usageError } from '../../files/errors.js'
import { connect } from '../connect.js'
import { nothingFound } from '../exit.js'
import { noteJsonAsText, noteTrapsIn, noteWholeSegments } from '../filter-notes.js'
import { commonOptions, examples, strictOption, timeoutOption } from '../options.js'
import { note } from '../output.js'
import { addQueryOptions, filterOf, filtersOf, peerIdsFor } from '../read-options.js'
import { firstTwoOf, printRawValue, printRecordTable, printRecords } from '../records.js'
import type { Advice } from '../../common/advice.js'
import type { AdminClient } from '../../http/admin-client.js'
import type { RecordReply } from '../../http/admin-types.js'
import type { QueryFlags } from '../read-options.js'
import type { Command } from 'commander'

interface Flags extends QueryFlags {
  id?: string
  local?: boolean
  raw?: boolean
  strict?: boolean
  timeout?: number
}

export function define (command: Command): void {
  command
    .description(
      "Read a key's valid records, best first. " +
      'Anyone may write under a key unless it starts with /iprs/, so look at the signer.'
    )
    .argument('<key>', 'text, a CID, a peer ID, /iprs/<peer id>/<name> or /ipns/<name>')
    .option('--local', 'ask no other node')
    .addOption(new Option('--raw', "print only the first record's value, byte for byte").conflicts('keysOnly'))
    .option('--id <id>', 'only records with this id')
  addQueryOptions(command)
    .addOption(strictOption().conflicts('local'))
    .addOption(timeoutOption())
    .addHelpText('after', examples(
      'drs get greeting',
      'drs get logo --raw > logo.png',
      "drs get services --where 'value.region=eu' --order=-version --limit 10"
    ))
    .action(run)
}

async function run (key: string, flags: Flags, command: Command): Promise<void> {
  const { directory, json } = commonOptions(command)
  if (json && flags.raw === true) throw usageError('Give --raw or --json, not both')
  const client = await connect(directory)
  const signer = await peerIdsFor(directory, flags.signer)
  const hasAdvised = noteTrapsIn(flags)
  const passOnAdvice = (advice: Advice | undefined): void => {
    if (!hasAdvised && advice != null) note(`${advice.message}.`)
  }
  const records = read(client, key, { ...flags, signer })
  if (flags.raw === true) {
    const [first, second] = await firstTwoOf(records)
    const isChosen = flags.order != null || flags.limit != null
    if (second != null && !isChosen) note('There are more records, and this is the best; choose with --id or --signer.')
    if (first != null) {
      passOnAdvice(client.advice)
      return printRawValue(first)
    }
  } else {
    const count = flags.keysOnly === true && !json
      ? await printRecordTable(records, { withKey: false, keysOnly: true })
      : await printRecords(records, json)
    if (count > 0) return passOnAdvice(client.advice)
  }
  if (!json) noteWholeSegments(flags.prefix)
  const sample = { ...flags, signer, offset: undefined, limit: 1 }
  // The note on the prefix has said it in this command's own words.
  const advice = !json && client.advice?.code === 'prefix' ? undefined : client.advice
  if (!await noteJsonAsText(flags.where, where => read(client, key, { ...sample, where }))) passOnAdvice(advice)
  const isNarrowed = [flags.id, flags.signer, flags.prefix, flags.where, flags.offset].some(flag => flag != null)
  const place = flags.local === true ? ' on this node' : ''
  nothingFound(`No ${isNarrowed ? 'matching ' : ''}records under ${quote(key)}${place}`)
}

function read (client: AdminClient, key: string, flags: Flags): AsyncIterable<RecordReply> {
  const { id, local, raw, signer, prefix, where, offset, limit, keysOnly, strict, timeout: timeoutMs } = flags
  const isQuery = [prefix, where, flags.order, offset, limit, keysOnly].some(flag => flag != null)
  if (!isQuery) return client.get(key, { id, local, signer, strict, timeoutMs })
  const filters = filtersOf({ where, id })
  // A query streams in no useful order, so a part of it would otherwise be any part.
  const isPartial = raw === true || offset != null || limit != null
  const order = flags.order ?? (isPartial ? ['-version', 'signer', 'id'] : undefined)
  const query = { signer, order, offset, limit, keysOnly, timeoutMs }
  if (local !== true) return client.query(key, { ...query, prefix, where: filters, strict })
  // The prefix of a listing would match the key's own path too.
  const parent = prefix?.replace(/\/?$/, '/') ?? '/'
  const below = parent === '/' ? [] : [filterOf('id', '^=', parent), filterOf('id', '!=', parent)]
  return client.list({ ...query, where: [filterOf('key', '=', key), ...below, ...filters] })
}
