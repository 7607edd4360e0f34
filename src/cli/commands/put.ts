import { statSync } from 'node:fs'
import { quote } from '../../common/errors.js'
import { trapInId, trapInKey } from '../../common/traps.js'
import { flagOf } from '../../daemon/config-table.js'
import { usageError } from '../../files/errors.js'
import { connect } from '../connect.js'
import { readBundle } from '../input.js'
import { lookAround } from '../neighbours.js'
import { commonOptions, examples, strictOption, timeoutOption } from '../options.js'
import { note } from '../output.js'
import { printReceipt } from '../records.js'
import { addRecordOptions, ifVersionOption, signOptionsOf, valueOf } from '../write-options.js'
import type { ReceiptReply } from '../../http/admin-types.js'
import type { RecordFlags } from '../write-options.js'
import type { Command } from 'commander'

interface Flags extends RecordFlags {
  ifVersion?: number
  keepAlive?: boolean
  bundle?: string
  strict?: boolean
  timeout?: number
}

export function define (command: Command): void {
  command
    .description('Sign a value and publish it. It returns once a majority of the replicas has the record on disk.')
    .usage('KEY [VALUE | --file FILE | -] [options]\n       drs put [KEY] --bundle FILE')
    .argument('[key]', 'text, a CID, a peer ID, /iprs/<peer id>/<name> or /ipns/<name>')
    .argument('[value]', 'text, or - for standard input')
  addRecordOptions(command)
    .addOption(ifVersionOption())
    .option('--keep-alive', 'sign it again before it expires, until it is replaced or deleted')
    .option('--bundle <file>', 'publish a record from drs sign or an expulsion, or give the daemon its certificate')
    .addOption(strictOption())
    .addOption(timeoutOption())
    .addHelpText('after', examples(
      'drs put greeting "hello, world"',
      'drs put services --id web-1 --value-format json \'{"region":"eu"}\' --expires 90s --keep-alive',
      'drs put logo --file logo.png --expires never',
      'drs put --bundle record.car'
    ))
    .action(async (key: string | undefined, value: string | undefined, flags: Flags) => {
      const { directory, json } = commonOptions(command)
      if (flags.bundle != null) return putBundle({ directory, json }, key, value, flags)
      await printReceipt(await publish(directory, key, value, flags), 'Stored', json)
    })
}

async function publish (
  directory: string,
  key: string | undefined,
  argument: string | undefined,
  flags: Flags
): Promise<ReceiptReply> {
  if (key == null) throw usageError('There is no key; write drs put KEY VALUE')
  const { signer, ifVersion, keepAlive, strict, timeout: timeoutMs } = flags
  const record = { ...await signOptionsOf(directory, flags), value: await valueOf(argument, flags) }
  const trap = trapInKey(key) ?? trapInId(flags.id ?? '') ?? trapInPathAsValue(argument)
  if (trap != null) note(`${trap}.`)
  if (flags.id === '') note('--id is empty, so this is the record without an id.')
  const client = await connect(directory)
  const noteNeighbours = await lookAround(client, { ...flags, directory, key })
  const receipt = await client.publish({ ...record, key, signer, ifVersion, keepAlive, strict, timeoutMs })
  const { advice } = client
  // The command has its own notes for keys, ids and slots, and its durations have their units written out.
  if (advice != null && !['name', 'slot', 'duration'].includes(advice.code ?? '')) note(`${advice.message}.`)
  await noteNeighbours(receipt)
  return receipt
}

function trapInPathAsValue (argument = ''): string | undefined {
  const path = argument.replace(/^@/, '')
  if (!/[./]/.test(argument) || !isFile(path)) return undefined
  return `The value is the text ${quote(argument)}; to store what that file holds, give it with --file`
}

function isFile (path: string): boolean {
  try {
    return statSync(path).isFile()
  } catch {
    return false
  }
}

async function putBundle (
  { directory, json }: { directory: string, json: boolean },
  key: string | undefined,
  argument: string | undefined,
  flags: Flags
): Promise<void> {
  const extra = Object.keys(flags).find(name => !['bundle', 'strict', 'timeout', 'dir', 'json'].includes(name))
  if (argument != null || extra != null) {
    const unwanted = extra == null ? 'the value' : flagOf(extra)
    throw usageError(`A bundle is signed already, so nothing in it can change; leave out ${unwanted}`)
  }
  const bundle = await readBundle(flags.bundle as string)
  const { strict, timeout: timeoutMs } = flags
  // A plain put must not wait for the cryptography to load.
  const { putStatement } = await import('../members/put.js')
  if (await putStatement(bundle, { directory, json, key, timeoutMs })) return
  await printReceipt(await (await connect(directory)).put(bundle, { key, strict, timeoutMs }), 'Stored', json)
}
