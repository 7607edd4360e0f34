import { DISCOVERY } from '../../common/defaults.js'
import { MAX_PORT, endpointOf } from '../../common/endpoint.js'
import { messageOf, quote } from '../../common/errors.js'
import { recordOf } from '../../discovery/instance.js'
import { ownerTextOf, serviceNameOf } from '../../discovery/keys.js'
import { sharePace } from '../../discovery/pace.js'
import { register } from '../../discovery/register.js'
import { usageError } from '../../files/errors.js'
import { formatDuration, parseCount, parseDuration } from '../../files/units.js'
import { connect } from '../connect.js'
import { outliveBrokenOutput, stopSignal, whenAborted } from '../exit.js'
import { readBundle } from '../input.js'
import { commonOptions, examples, parsed, repeated } from '../options.js'
import { note, print, printJson } from '../output.js'
import { peerIdFor } from '../read-options.js'
import { httpCheck, parseCheckUrl, tcpCheck } from '../services/checks.js'
import { startChild } from '../services/child.js'
import { DaemonStore } from '../services/daemon-store.js'
import { defaultHostAmong, noteSlips } from '../services/placement.js'
import type { InstanceInput, RegisterOptions, Registration } from '../../discovery/interface.js'
import type { Command } from 'commander'

interface Flags {
  port: number
  host?: string
  id?: string
  tag?: string[]
  meta?: string[]
  ttl?: number
  checkHttp?: URL
  checkTcp?: boolean
  owner?: string
  grant?: string
  signer?: string
}

/** Registers, until the signal aborts. */
type Enrol = (signal: AbortSignal) => Promise<Registration>

export function define (command: Command): void {
  const ttlHelp = `how long it stays listed if this is killed (default: ${formatDuration(DISCOVERY.ttlMs)})`
  const parseTtl = (text: string): number => {
    const ttlMs = parseDuration(text)
    if (ttlMs < DISCOVERY.leastTtlMs) throw usageError(`Give at least ${formatDuration(DISCOVERY.leastTtlMs)}`)
    return ttlMs
  }
  command
    .description(
      'List an instance of a service while its check passes, until SIGINT, SIGTERM or SIGHUP. ' +
      'With a command, run that, list it while it runs, pass signals on to it, and end with its status.'
    )
    .usage('NAME --port N [options] [-- COMMAND…]')
    .argument('<name>', 'the service: letters, digits, hyphens and underscores')
    .argument('[command...]', 'a program and its arguments, after --')
    .addOption(parsed('--port <n>', 'where it listens', text => parseCount(text, 1, MAX_PORT)).makeOptionMandatory())
    .option('--host <host>', "its IP address or host name (default: the daemon's own address)")
    .option('--id <id>', "unique among the service's instances (default: host:port)")
    .addOption(repeated('--tag <tag>', 'a label to select it by, or several with commas'))
    .addOption(repeated('--meta <name=value>', 'more about it'))
    .addOption(parsed('--ttl <duration>', ttlHelp, parseTtl))
    .addOption(parsed('--check-http <url>', 'healthy while this answers with 2xx', parseCheckUrl).conflicts('checkTcp'))
    .option('--check-tcp', 'healthy while its host and port accept a connection')
    .option('--owner <peer>', "register under this peer ID's or named key's namespace")
    .option('--grant <file>', 'a grant from that owner, made with drs grant')
    .option('--signer <name>', "a key from drs key list (default: self, the node's own)")
    .addHelpText('after', examples(
      'drs register checkout --port 8080 --check-tcp',
      'drs register checkout --port 8080 --tag eu --check-http http://127.0.0.1:8080/health -- node server.js',
      'drs register checkout --port 8080 --owner 12D3KooW… --grant host.car'
    ))
    .action(run)
}

async function run (name: string, words: string[], flags: Flags, command: Command): Promise<void> {
  const followsDashes = words.length === 0 || process.argv.at(-words.length - 1) === '--'
  if (!followsDashes) throw usageError(`${quote(words[0])} is a word too many; put -- before a command to run`)
  const check = words.find(word => /^--check-(tcp|http)\b/.test(word))
  if (check != null) note(`${quote(check)} comes after --, so it goes to the command and checks nothing.`)
  const enrol = await prepare(serviceNameOf(name), flags, { ...commonOptions(command), hasChild: words.length > 0 })
  outliveBrokenOutput()
  await (words.length === 0 ? serveUntilStopped(enrol) : supervise(enrol, words))
}

function metaOf (pairs: string[] | undefined): InstanceInput['meta'] {
  if (pairs == null) return undefined
  return Object.fromEntries(pairs.map(pair => {
    const [, field, value] = /^([^=]+)=(.*)$/s.exec(pair) ?? []
    if (field == null) throw usageError(`--meta: ${quote(pair)} is not a name and a value; write one like zone=a`)
    if (/,\s*\w+=/.test(value)) note(`All of ${quote(value)} is the value of ${quote(field)}; repeat --meta for more.`)
    return [field, value]
  }))
}

/** Finds what is wrong with the flags before anything is run. */
async function prepare (
  name: string,
  flags: Flags,
  { directory, json, hasChild }: { directory: string, json: boolean, hasChild: boolean }
): Promise<Enrol> {
  const { port, tag, ttl: ttlMs, checkHttp, checkTcp } = flags
  if (flags.grant != null && flags.owner == null) throw usageError("A grant is for its owner's namespace; add --owner")
  const [tags, meta] = [tag?.flatMap(text => text.split(',')), metaOf(flags.meta)]
  const grant = flags.grant == null ? undefined : await readBundle(flags.grant)
  const owner = flags.owner == null ? undefined : ownerTextOf(await peerIdFor(directory, flags.owner))

  const client = await connect(directory)
  const { addresses, membership, peerId } = await client.status()
  const { id, value } = recordOf({ id: flags.id, host: flags.host ?? defaultHostAmong(addresses), port, tags, meta })
  const { host } = value
  const signer = flags.signer == null ? peerId : await peerIdFor(directory, flags.signer)
  const isMember = membership == null ? undefined : membership.state === 'member' && signer === peerId
  await noteSlips(client, { name, id, owner, signer, isMember })

  const onListed: RegisterOptions['onListed'] = (listed, cause) => {
    const reason = cause == null ? undefined : messageOf(cause)
    const instance = `${name} at ${endpointOf(value)}`
    const line = listed ? `Listed ${instance}.` : `${instance} is not listed: ${reason}.`
    if (json) void printJson({ service: name, id, host, port, listed, reason })
    // The output belongs to the command.
    else if (hasChild) note(line)
    else void print(line)
  }
  const onError = (error: Error): void => note(`Trouble with the registration of ${name}: ${messageOf(error)}.`)
  const check = checkHttp != null ? httpCheck(checkHttp) : checkTcp === true ? tcpCheck(host, port) : undefined
  const store = new DaemonStore(directory, flags.signer == null ? undefined : { name: flags.signer, peerId: signer })
  sharePace(store, peerId)
  const options = { ttlMs, check, owner, grant, onListed, onError }
  return async signal => register(store, name, { id, ...value }, { ...options, signal })
}

/** Undefined if it was stopped first. */
async function enrolUnlessStopped (enrol: Enrol, signal: AbortSignal): Promise<Registration | undefined> {
  return enrol(signal).catch(error => {
    if (!signal.aborted) throw error
    return undefined
  })
}

async function serveUntilStopped (enrol: Enrol): Promise<void> {
  // Closing a terminal sends SIGHUP.
  const signal = stopSignal(['SIGHUP'])
  const registration = await enrolUnlessStopped(enrol, signal)
  await whenAborted(signal)
  await registration?.stop()
}

async function supervise (enrol: Enrol, words: string[]): Promise<void> {
  const stopping = new AbortController()
  // Unlisted at once, so that no new caller comes while the command winds down.
  for (const name of ['SIGINT', 'SIGTERM']) process.on(name, () => stopping.abort())
  const child = await startChild(words)
  void child.ended.then(() => stopping.abort())
  const registration = await enrolUnlessStopped(enrol, stopping.signal).catch(async error => {
    await child.terminate()
    throw error
  })
  process.exitCode = await child.ended
  // A failure has been reported, and the status is the command's.
  await registration?.stop().catch(() => {})
}
