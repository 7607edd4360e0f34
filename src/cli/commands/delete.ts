import { connect } from '../connect.js'
import { readBundle } from '../input.js'
import { commonOptions, examples, timeoutOption } from '../options.js'
import { printReceipt } from '../records.js'
import { addSlotOptions, ifVersionOption } from '../write-options.js'
import type { SlotFlags } from '../write-options.js'
import type { Command } from 'commander'

export function define (command: Command): void {
  command.description("Replace the signer's record with a tombstone, so that it never returns. Other signers' records stay.").argument('<key>')
  addSlotOptions(command)
    .addOption(ifVersionOption())
    .addOption(timeoutOption())
    .addHelpText('after', examples('drs delete greeting', 'drs delete services --id web-1 --signer deploy'))
    .action(async (key: string, { id, signer, version, ifVersion, grant, timeout }: SlotFlags & { ifVersion?: number, timeout?: number }) => {
      const { directory, json } = commonOptions(command)
      const request = { key, id, signer, version, ifVersion, grant: grant == null ? undefined : await readBundle(grant), timeoutMs: timeout }
      await printReceipt(await (await connect(directory)).delete(request), 'Deleted', json)
    })
}
