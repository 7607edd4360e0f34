import { hasCode, quote } from '../../common/errors.js'
import { stringifyJson } from '../../http/json.js'
import { connect } from '../connect.js'
import { nothingFound } from '../exit.js'
import { commonOptions, examples, repeated, timeoutOption } from '../options.js'
import { counted, note, printJson, printTable } from '../output.js'
import { peerIdFor, peerIdsFor } from '../read-options.js'
import type { InstanceReply, ServicesReply } from '../../http/admin-types.js'
import type { Command } from 'commander'

interface Flags {
  tag?: string[]
  owner?: string
  signer?: string[]
  timeout?: number
}

const MEMBERS = 'members'

export function define (command: Command): void {
  command
    .description('List the services that have instances, or with a name, the instances of that service.')
    .argument('[name]')
    .addOption(repeated('--tag <tag>', 'only instances with this tag'))
    .option('--owner <peer>', "look under this peer ID's or named key's namespace (default: the daemon's)")
    .addOption(repeated('--signer <peer>', "only those of this peer ID, named key, or members (default: the daemon's)"))
    .addOption(timeoutOption())
    .addHelpText('after', examples(
      'drs services',
      'drs services checkout --tag eu --json',
      'drs services --signer members'
    ))
    .action(run)
}

async function run (name: string | undefined, flags: Flags, command: Command): Promise<void> {
  const { directory, json } = commonOptions(command)
  const owner = flags.owner == null ? undefined : await peerIdFor(directory, flags.owner)
  const signer = await signersFor(directory, flags.signer)
  const { tag } = flags
  const reply = await (await connect(directory)).services({ name, owner, signer, tag, timeoutMs: flags.timeout })
  const { services } = reply
  for (const { name, malformed } of json ? [] : services.filter(({ malformed }) => malformed > 0)) {
    const shape = 'An instance is a map with a host and a port, which drs put stores with --value-format json'
    note(`${counted(malformed, 'malformed record')} of ${name} skipped. ${shape}.`)
  }
  if (services.every(({ instances }) => instances.length === 0)) return nothingFound(absenceOf(name, flags, reply))
  await (name == null ? printServices(services, json) : printInstances(services[0].instances, json))
}

/** A key that is named members goes on meaning that key. */
async function signersFor (directory: string, given: string[] | undefined): Promise<string[] | undefined> {
  const words = given?.flatMap(text => text.split(',')).map(text => text.trim())
  if (words?.includes(MEMBERS) !== true) return peerIdsFor(directory, given)
  const key = await peerIdFor(directory, MEMBERS).catch(error => {
    if (!hasCode(error, 'ERR_UNKNOWN_SIGNER')) throw error
    return MEMBERS
  })
  if (key !== MEMBERS) note("This directory has a key named members, so that is meant, and not the network's members.")
  return Promise.all(words.map(async word => word === MEMBERS ? key : peerIdFor(directory, word)))
}

function absenceOf (name: string | undefined, { tag }: Flags, { owner, signers }: ServicesReply): string {
  const what = `No instance${name == null ? '' : ` of ${quote(name)}`}${tag == null ? '' : ' with those tags'}`
  const whose = signers == null ? '' : ` by ${signers === 'members' ? 'a member' : 'the trusted signers'}`
  const where = owner == null ? "; for an owner's namespace, give --owner" : ` under ${owner}`
  return `${what} is registered${whose}${where}`
}

async function printServices (services: ServicesReply['services'], json: boolean): Promise<void> {
  const summaries = services.map(({ name, instances }) => (
    { name, instances: instances.length, tags: [...new Set(instances.flatMap(({ tags }) => tags))].sort() }
  ))
  for (const summary of json ? summaries : []) await printJson(summary)
  const rows = summaries.map(({ name, instances, tags }) => [name, String(instances), tags.join()])
  if (!json) await printTable(['NAME', 'INSTANCES', 'TAGS'], rows)
}

async function printInstances (instances: InstanceReply[], json: boolean): Promise<void> {
  for (const instance of json ? instances : []) await printJson(instance)
  const rows = instances.map(({ id, host, port, tags, meta, signer }) =>
    [id, host, String(port), tags.join(), signer, Object.keys(meta).length === 0 ? '' : stringifyJson(meta)])
  if (!json) await printTable(['ID', 'HOST', 'PORT', 'TAGS', 'SIGNER', 'META'], rows)
}
