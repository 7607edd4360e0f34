import { MEMBERS } from '../../common/defaults.js'
import { parseExpiry } from '../../files/expiry.js'
import { formatDuration } from '../../files/units.js'
import { createCertificate } from '../../record/certificate.js'
import { carDestination } from '../destination.js'
import { memberIdFor } from '../members/member-id.js'
import { refusePastEnd, saveBundle, signingKey } from '../offline.js'
import { commonOptions, examples, parsed } from '../options.js'
import type { LifeOptions } from '../../record/life.js'
import type { Command } from 'commander'

interface Flags {
  signer: string
  expires?: LifeOptions
  network?: string
  output?: string
}

export function define (command: Command): void {
  const life = formatDuration(MEMBERS.certificateLifeMs)
  command
    .description(
      "Sign a certificate that makes a node a member of the signer's networks until a date, with no daemon. " +
      'To renew one, admit the node again.'
    )
    .argument('<peer>', "the node's peer ID, which drs key id prints there, even before its first start")
    .requiredOption('--signer <name>', "the authority's key")
    .addOption(parsed('--expires <when>', `90d or a date (default: ${life})`, parseExpiry))
    .option('--network <name>', 'only for the network of this name (default: any that trusts the signer)')
    .option('-o, --output <file>', 'the CAR file (default: standard output)')
    .addHelpText('after', examples(
      'drs admit 12D3KooW… --signer authority --dir vault -o certificate.car',
      'drs daemon --authority "$AUTHORITY" --certificate certificate.car'
    ))
    .action(run)
}

async function run (peer: string, { signer, expires = {}, network, output }: Flags, command: Command): Promise<void> {
  const { directory, json } = commonOptions(command)
  const file = carDestination(output, json)
  refusePastEnd(expires, 'the certificate would admit nobody')
  const options = { ...expires, ...network == null ? {} : { network }, member: await memberIdFor(directory, peer) }
  await saveBundle(await createCertificate(await signingKey(directory, signer), options), file, json)
}
