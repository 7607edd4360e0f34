import { connect } from '../connect.js'
import { readBundle } from '../input.js'
import { commonOptions, examples, strictOption, timeoutOption } from '../options.js'
import { printReceipt } from '../records.js'
import { addSlotOptions, ifVersionOption } from '../write-options.js'
import type { SlotFlags } from '../write-options.js'
import type { Command } from 'commander'

interface Flags extends SlotFlags {
  ifVersion?: number
  strict?: boolean
  timeout?: number
}

export function define (command: Command): void {
  command
    .description("Replace the signer's record with a tombstone, so that it never returns. Other signers' records stay.")
    .argument('<key>')
  addSlotOptions(command)
    .addOption(ifVersionOption())
    .addOption(strictOption())
    .addOption(timeoutOption())
    .addHelpText('after', examples('drs delete greeting', 'drs delete services --id web-1 --signer deploy'))
    .action(run)
}

async function run (key: string, flags: Flags, command: Command): Promise<void> {
  const { directory, json } = commonOptions(command)
  const { id, signer, version, ifVersion, strict, timeout: timeoutMs } = flags
  const grant = flags.grant == null ? undefined : await readBundle(flags.grant)
  const client = await connect(directory)
  const receipt = await client.delete({ key, id, signer, version, ifVersion, grant, strict, timeoutMs })
  await printReceipt(receipt, 'Deleted', json)
}
