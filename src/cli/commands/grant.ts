import { parseExpiry } from '../../files/expiry.js'
import { createGrant } from '../../record/grant.js'
import { carDestination } from '../destination.js'
import { refusePastEnd, saveBundle, signingKey } from '../offline.js'
import { commonOptions, examples, parsed } from '../options.js'
import { peerIdFor } from '../read-options.js'
import type { LifeOptions } from '../../record/life.js'
import type { Command } from 'commander'

interface Flags {
  prefix?: string
  expires?: LifeOptions
  signer?: string
  output?: string
}

export function define (command: Command): void {
  command
    .description(
      "Let another key write under the signer's /iprs/<peer id>/ keys until a date, with no daemon. " +
      'A grant cannot be passed on. Keep its file, which drs revoke needs.'
    )
    .argument('<grantee>', 'who may write: a peer ID or a named key')
    .option('--prefix <name>', 'only this name and those below it (default: every name)')
    .addOption(parsed('--expires <when>', '12h, 7d or a date (default: 48h)', parseExpiry))
    .option('--signer <name>', "the owner's key (default: self)")
    .option('-o, --output <file>', 'the CAR file (default: standard output)')
    .addHelpText('after', examples(
      'drs grant "$SERVER" --signer owner --prefix services --expires 30d -o grant.car',
      'drs put "/iprs/$OWNER/services/web" up --grant grant.car'
    ))
    .action(run)
}

async function run (grantee: string, { prefix, expires = {}, signer, output }: Flags, command: Command): Promise<void> {
  const { directory, json } = commonOptions(command)
  const file = carDestination(output, json)
  refusePastEnd(expires, 'the grant would allow nothing')
  const options = { ...expires, ...(prefix == null ? {} : { prefix }), grantee: await peerIdFor(directory, grantee) }
  await saveBundle(await createGrant(await signingKey(directory, signer), options), file, json)
}
