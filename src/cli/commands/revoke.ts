import { resolve } from 'node:path'
import { usageError } from '../../files/errors.js'
import { Keyring, SELF } from '../../node/directory/keyring.js'
import { createRevocation } from '../../record/revocation.js'
import { connect } from '../connect.js'
import { carDestination } from '../destination.js'
import { readBundle } from '../input.js'
import { saveBundle } from '../offline.js'
import { commonOptions, examples, strictOption, timeoutOption } from '../options.js'
import { note } from '../output.js'
import { printReceipt } from '../records.js'
import type { Command } from 'commander'

interface Flags {
  signer?: string
  output?: string
  strict?: boolean
  timeout?: number
}

export function define (command: Command): void {
  command
    .description(
      'Cancel a grant for good. Within 5 s, connected nodes refuse and hide all records that were signed under it.'
    )
    .argument('<grant-file>', 'a CAR file from drs grant, or - for standard input')
    .option('--signer <name>', 'the key that gave the grant (default: self)')
    .option('-o, --output <file>', 'only sign the revocation into this CAR file, with no daemon')
    .addOption(strictOption())
    .addOption(timeoutOption())
    .addHelpText('after', examples(
      'drs revoke grant.car --signer owner',
      'drs revoke grant.car --signer owner -o revocation.car',
      'drs put --bundle revocation.car'
    ))
    .action(run)
}

async function run (grantFile: string, flags: Flags, command: Command): Promise<void> {
  const { directory, json } = commonOptions(command)
  const { signer = SELF, output, strict, timeout: timeoutMs } = flags
  if (output != null && (strict != null || timeoutMs != null)) {
    throw usageError('With --output nothing is sent; give --strict and --timeout to drs put --bundle')
  }
  const file = output == null ? undefined : carDestination(output, json)
  if (file != null && resolve(file) === resolve(grantFile)) {
    throw usageError('The revocation would overwrite the grant; name another output')
  }
  const grant = await readBundle(grantFile)
  const revocation = await createRevocation(await new Keyring(directory).get(signer), grant)
  if (output == null) {
    const client = await connect(directory)
    const receipt = await client.put(revocation, { strict, timeoutMs })
    // A daemon of an earlier release takes it for a deletion that has removed nothing.
    delete receipt.removed
    return printReceipt(receipt, 'Revoked', json)
  }
  await saveBundle(revocation, file, json)
  note('The grant is not revoked until this is published, with drs put --bundle.')
}
