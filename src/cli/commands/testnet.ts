import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { basename, dirname, join, relative } from 'node:path'
import { TESTNET } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { parseCount } from '../../files/units.js'
import { stopSignal, whenAborted } from '../exit.js'
import { addSettings, commonOptions, examples, parsed } from '../options.js'
import { counted, print, printJson, shellWord } from '../output.js'
import type { Flags } from '../../daemon/config.js'
import type { Served } from '../../daemon/serve.js'
import type { Command } from 'commander'

const MAX_NODES = 100
const DEMO_KEY = 'greeting'
const VAULT = 'vault'

type TestnetNode = Served & { dir: string }

export function define (command: Command): void {
  command
    .description(
      'Run a network on loopback until Ctrl-C. ' +
      'Its nodes live in node-1, node-2, … under --dir or $DRS_DIR, ' +
      'and otherwise in a temporary directory that is removed at the end.'
    )
    .addOption(parsed(
      '--nodes <n>',
      `how many, up to ${MAX_NODES} (default: ${TESTNET.nodes})`,
      text => parseCount(text, 1, MAX_NODES)
    ))
    .option('--members', 'make an authority, whose key is kept in vault beside the nodes, and admit each node')
    .option('--dir <directory>', 'where the nodes are kept (default: $DRS_DIR, or a temporary directory)')
  addSettings(command, ['network', 'replicas', 'datastore'])
  command
    .addHelpText('after', examples(
      'drs testnet',
      'drs testnet --nodes 12 --replicas 3 --dir ./net',
      'drs get greeting --dir ./net/node-7'
    ))
    .action(run)
}

async function run (
  { nodes: size = TESTNET.nodes, members: hasAuthority, ...flags }: Flags & { nodes?: number, members?: boolean },
  command: Command
): Promise<void> {
  const { directory, json } = commonOptions(command)
  const signal = stopSignal()
  const [{ loadConfig }, { serve }, { createLogger }, { admitToTestnet }] = await Promise.all([
    import('../../daemon/config.js'),
    import('../../daemon/serve.js'),
    import('../../daemon/log.js'),
    import('../members/testnet.js')
  ])
  const isTemporary = (command.optsWithGlobals().dir ?? process.env.DRS_DIR ?? '') === ''
  const root = isTemporary ? await mkdtemp(join(tmpdir(), 'drs-testnet-')) : directory
  const nodes: TestnetNode[] = []
  try {
    const config = await loadConfig(root, flags)
    const log = createLogger(config.logLevel === 'info' ? 'warn' : config.logLevel)
    // Whatever a daemon would be told, these nodes stay on loopback and to themselves.
    const isolated = {
      listen: undefined,
      announce: undefined,
      bootstrapFile: undefined,
      gateway: undefined,
      metrics: undefined,
      dns: undefined,
      api: { host: '127.0.0.1', port: 0 },
      authority: undefined,
      certificate: undefined,
      membersOnly: hasAuthority === true && config.membersOnly,
      mdns: false,
      client: false
    }
    while (nodes.length < size && !signal.aborted) {
      const dir = join(root, `node-${nodes.length + 1}`)
      const bootstrap = nodes.slice(0, TESTNET.entrances).map(({ ready }) => ready.addresses[0])
      const admission = hasAuthority === true ? await admitToTestnet(dir, join(root, VAULT)) : {}
      const settings = { ...config, ...isolated, ...admission, bootstrap }
      const served = await serve(dir, settings, log.child({ node: nodes.length + 1 }))
      nodes.push({ dir, ...served })
    }
    if (!signal.aborted) await demonstrate(nodes, json)
    await whenAborted(signal)
  } finally {
    await Promise.all(nodes.map(async ({ stop }) => stop()))
    if (isTemporary) await rm(root, { recursive: true, force: true })
  }
}

async function demonstrate (nodes: TestnetNode[], json: boolean): Promise<void> {
  const [first, last] = [nodes[0], nodes[nodes.length - 1]]
  const { cid, replicas } = await first.node.services.drs.publish(DEMO_KEY, 'hello, world')
  const record = (await last.node.services.drs.get(DEMO_KEY)).find(record => record.cid.equals(cid))
  if (record == null) {
    throw new DrsError(
      'ERR_NOT_FOUND',
      'The last node cannot read what the first published; try again with an empty --dir'
    )
  }
  if (json) {
    const described = nodes.map(({ dir, ready }) => ({ dir, ...ready }))
    return printJson({ nodes: described, demo: { key: DEMO_KEY, value: record.value, cid } })
  }

  const drs = (words: string, { dir }: { dir: string }): string => `  ${ownCommand()} ${words} --dir ${shellWord(dir)}`
  const vault = { dir: join(dirname(first.dir), VAULT) }
  const hasAuthority = first.node.services.drs.status().membership != null
  await print(
    `A testnet of ${counted(nodes.length, 'node')} is running:`,
    ...nodes.map(({ dir, ready }) => `  ${basename(dir)}  ${ready.addresses[0]}`),
    '',
    `Published "${DEMO_KEY}" through ${basename(first.dir)}, confirmed by ${counted(replicas, 'replica')}.`,
    `Read it through ${basename(last.dir)}: ${JSON.stringify(record.value)}, signed by ${record.signer.toString()}`,
    '',
    'Try these in another terminal:',
    drs(`put ${DEMO_KEY} "hello again"`, first),
    drs(`get ${DEMO_KEY}`, last),
    drs('status', first),
    drs('dashboard', first),
    drs(`watch ${DEMO_KEY}`, last),
    ...hasAuthority ? [drs(`expel ${last.ready.peerId} --signer authority -o expulsion.car`, vault)] : [],
    ...hasAuthority ? [drs('put --bundle expulsion.car', first)] : [],
    '',
    'Ctrl-C stops it.'
  )
}

/** How this program was started, since `drs` need not be on the PATH. */
function ownCommand (): string {
  const [, script] = process.argv
  if (basename(script) === 'drs' && !script.includes('node_modules')) return 'drs'
  const nearby = relative(process.env.INIT_CWD ?? '.', script)
  return `node ${shellWord(nearby.startsWith('..') ? script : nearby)}`
}
