import { createExpulsion } from '../../record/expulsion.js'
import { connect } from '../connect.js'
import { carDestination } from '../destination.js'
import { memberIdFor } from '../members/member-id.js'
import { printExpulsion } from '../members/put.js'
import { saveBundle, signingKey } from '../offline.js'
import { commonOptions, examples, timeoutOption } from '../options.js'
import { note } from '../output.js'
import type { Command } from 'commander'

interface Flags {
  signer: string
  records?: boolean
  output?: string
  timeout?: number
}

export function define (command: Command): void {
  command
    .description(
      'Expel a node for good: no certificate of this authority admits it again. ' +
      'It goes through the daemon, unless --output names a file for drs put --bundle.'
    )
    .argument('<peer>', "the node's peer ID")
    .requiredOption('--signer <name>', "the authority's key")
    .option('--records', 'also withdraw, for good, every record that it has signed or that lies under its own keys')
    .option('-o, --output <file>', 'only sign, into this CAR file or with - to standard output; needs no daemon')
    .addOption(timeoutOption())
    .addHelpText('after', examples(
      'drs expel 12D3KooW… --signer authority',
      'drs expel 12D3KooW… --signer authority --dir vault -o expulsion.car',
      'drs put --bundle expulsion.car'
    ))
    .action(run)
}

async function run (given: string, flags: Flags, command: Command): Promise<void> {
  const { directory, json } = commonOptions(command)
  const { signer, records = false, output, timeout: timeoutMs } = flags
  const peer = await memberIdFor(directory, given)
  if (output == null) {
    const client = await connect(directory)
    return printExpulsion(await client.expel({ peer, signer, records, timeoutMs }), json)
  }
  const file = carDestination(output, json)
  await saveBundle(await createExpulsion(await signingKey(directory, signer), { member: peer, records }), file, json)
  if (file != null && !json) note('The node is expelled once a daemon is given this file, with drs put --bundle.')
}
