import { readFileSync } from 'node:fs'
import { Command } from 'commander'
import { usageError } from '../files/errors.js'
import { checkVariables } from '../daemon/unknown-settings.js'
import { EXIT } from './exit.js'
import { examples, noteBlankDirectory } from './options.js'
import { note } from './output.js'

/** Each has its file in commands/, which is loaded only when it is named. */
const COMMANDS: Record<string, Record<string, string>> = {
  'Run a node:': {
    daemon: 'run a node',
    testnet: 'run a small network on this machine',
    status: "show the daemon's state",
    peers: "list the daemon's peers, or forget them",
    leave: "hand the daemon's records over, and leave the network",
    dashboard: 'print a link that signs in to the dashboard'
  },
  'Work with records:': {
    put: 'sign and publish a value, or publish a signed bundle',
    get: "read a key's records from the network",
    delete: 'delete a record of yours',
    ls: 'list the records that this node holds',
    watch: "follow a key's records as they change",
    history: 'walk back through the versions of a chain',
    pin: "keep a key's records alive, or list the pins",
    unpin: 'stop keeping them',
    import: 'load an export, or publish the rows of a CSV or JSON file',
    export: 'save signed records as a CAR file'
  },
  'Manage members:': {
    admit: "sign a node's certificate, with no daemon",
    expel: 'expel a node for good'
  },
  'Find services:': {
    register: 'list an instance of a service for as long as it is healthy',
    services: "list the services, or one service's instances"
  },
  'Without a daemon:': {
    key: 'create, list, import and export signing keys',
    sign: 'sign a record into a CAR file',
    grant: 'let another key write under your /iprs/ keys',
    revoke: 'cancel a grant, through the daemon or into a CAR file',
    inspect: 'draw a bundle, and say whether it is valid',
    check: "verify or repair a stopped node's store"
  }
}

export function createProgram (): Command {
  const program = new Command('drs')
    .description('A distributed record store for IPRS, on libp2p.')
    .enablePositionalOptions()
    .configureOutput({ outputError: () => {} })
    .exitOverride(({ code, exitCode, message }) => {
      if (exitCode === 0 || code === 'commander.help') process.exit(exitCode === 0 ? EXIT.done : EXIT.usage)
      const named = program.commands.some(command => command.name() === program.args[0]) ? `${program.args[0]} ` : ''
      throw usageError(`${tidy(message)}; see drs ${named}--help`)
    })
    .hook('preSubcommand', async (_, command) => define(command))
    .hook('preAction', () => checkVariables(process.env))
    .hook('preAction', (_, command) => noteBlankDirectory(command))
    .addHelpText('after', examples(
      'drs testnet',
      'drs daemon --bootstrap /dns4/peer.example.org/tcp/4001',
      'drs put greeting "hello, world"',
      'drs get greeting'
    ) + '\n\nExit codes: 0 done, 1 failed, 2 wrong usage, 3 nothing found.')
  addCommonOptions(program)
  program.version(packageVersion(), '-V, --version', 'print the version')
  program.helpOption('-h, --help', 'show this help')

  for (const [group, commands] of Object.entries(COMMANDS)) {
    for (const [name, summary] of Object.entries(commands)) program.command(name).summary(summary).helpGroup(group)
  }
  // Commander's own help command would not load the command first.
  program.helpCommand(false)
  program.command('help', { hidden: true }).argument('[command...]').action(async (names: string[]) => {
    await createProgram().parseAsync([...names, '--help'], { from: 'user' })
  })
  return program
}

function packageVersion (): string {
  const manifest = readFileSync(new URL('../../package.json', import.meta.url), 'utf8')
  return (JSON.parse(manifest) as { version: string }).version
}

async function define (command: Command): Promise<void> {
  if (command.name() === 'help') return
  const module = await import(`./commands/${command.name()}.js`) as { define(command: Command): void }
  module.define(command)
  for (const each of [command, ...command.commands]) {
    addCommonOptions(each)
    noteRepeatedFlags(each)
  }
}

/** Commander takes the last without a word, which is right for an alias, and a slip where a list was meant. */
function noteRepeatedFlags (command: Command): void {
  for (const option of command.options.filter(({ long, required }) => required && long !== '--dir')) {
    let count = 0
    command.on(`option:${option.name()}`, () => {
      const isList = Array.isArray(command.getOptionValue(option.attributeName()))
      if (++count === 2 && !isList) note(`${option.long} is given more than once, and only the last counts.`)
    })
  }
}

function addCommonOptions (command: Command): void {
  command.optionsGroup('Options:')
  // A command for which it means something else has described it already.
  if (!command.options.some(({ long }) => long === '--dir')) {
    command.option('--dir <directory>', 'the data directory (default: $DRS_DIR, or ~/.drs)')
  }
  command.option('--json', 'print JSON, one object a line')
}

function tidy (message: string): string {
  const line = message.replace(/^error: /, '').replace(/\n\(Did you mean/, ' (did you mean').replace(/\.$/, '')
  return line[0].toUpperCase() + line.slice(1)
}
