import { connect } from '../connect.js'
import { readBundle } from '../input.js'
import { commonOptions, examples, timeoutOption } from '../options.js'
import { printReceipt } from '../records.js'
import { addSlotOptions, ifVersionOption } from '../write-options.js'
import type { SlotFlags } from '../write-options.js'
import type { Command } from 'commander'

interface Flags extends SlotFlags {
  ifVersion?: number
  timeout?: number
}

export function define (command: Command): void {
  command
    .description("Replace the signer's record with a tombstone, so that it never returns. Other signers' records stay.")
    .argument('<key>')
  addSlotOptions(command)
    .addOption(ifVersionOption())
    .addOption(timeoutOption())
    .addHelpText('after', examples('drs delete greeting', 'drs delete services --id web-1 --signer deploy'))
    .action(run)
}

async function run (key: string, flags: Flags, command: Command): Promise<void> {
  const { directory, json } = commonOptions(command)
  const { id, signer, version, ifVersion, timeout: timeoutMs } = flags
  const grant = flags.grant == null ? undefined : await readBundle(flags.grant)
  const client = await connect(directory)
  await printReceipt(await client.delete({ key, id, signer, version, ifVersion, grant, timeoutMs }), 'Deleted', json)
}
