// Test hosts on one Linux machine. A script starts itself again in network, mount and process namespaces of its own:
// no packet can leave them, and every process, mount and firewall rule in them ends when the script does.
//
//   await trial('name', async () => {
//     if (!isIsolated()) return isolate()
//     await enter()
//     const host = await (await Lan.create()).addHost()
//     await run(host.command(['ip', 'address']))
//   })
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readlinkSync } from 'node:fs'
import { chmod, mkdir, mkdtemp, realpath, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { SYSTEM_PATH, unpackMissing } from './debian.js'
import { attempt, forAll, run } from './run.js'
import { Skip, interrupted, messageOf } from './trial.js'
import type { Programs } from './debian.js'

export interface IsolateOptions {
  /** Needed besides `ip` and `nft`. Those that the machine lacks are there inside the namespaces only. */
  programs?: Programs
  /** Runs first, while there is still a network, and while `programs` are being fetched. */
  prepare?(scratch: string): Promise<void>
  /** Runs once everything inside has ended. */
  cleanUp?(scratch: string): Promise<void>
}

const NETWORK_PROGRAMS = { ip: 'iproute2', nft: 'nftables' }
const HANDOVER = 'ISOLATED_TRIAL'
const EXIT_PATIENCE_MS = 10_000
const REMOVAL_PATIENCE_MS = 600_000

const namespaces = (): string[] => ['net', 'mnt', 'pid'].map(kind => readlinkSync(`/proc/self/ns/${kind}`))
const handover = (): { scratch: string, outside: string[] } => JSON.parse(process.env[HANDOVER] as string)

export function isIsolated (): boolean {
  return process.env[HANDOVER] != null && namespaces().every(namespace => !handover().outside.includes(namespace))
}

/** Runs this script again inside the namespaces, and resolves with its exit status. Throws `Skip` where they cannot be made. */
export async function isolate ({ programs, prepare, cleanUp }: IsolateOptions = {}): Promise<number> {
  if (process.platform !== 'linux') throw new Skip('Network namespaces need Linux.')
  const unshare = ['unshare', ...(process.getuid?.() === 0 ? [] : ['--map-root-user']), '--net', '--mount', '--pid', '--fork', '--kill-child', '--mount-proc']
  const probe = await attempt([...unshare, 'true'])
  if (probe.status !== 0) throw new Skip(`Cannot make namespaces (${probe.stderr.trim()}). Run it as root, and not in an unprivileged container.`)

  const scratch = await mkdtemp(join(tmpdir(), 'drs-trial-'))
  try {
    // apt downloads as a user of its own.
    await chmod(scratch, 0o711)
    const unpack = async (): Promise<void> => unpackMissing({ ...NETWORK_PROGRAMS, ...programs }, join(scratch, 'packages'))
    await forAll([unpack, prepare], async work => work?.(scratch))
    interrupted.throwIfAborted()
    // The shell is process 1, and reaps orphans. The `exit` keeps it from replacing itself with Node.
    const [program, ...args] = [...unshare, 'sh', '-c', '"$@"; exit', 'init', process.execPath, ...process.execArgv, ...process.argv.slice(1)]
    const env = { ...process.env, PATH: SYSTEM_PATH, [HANDOVER]: JSON.stringify({ scratch, outside: namespaces() }) }
    const child = spawn(program, args, { env, stdio: ['pipe', 'inherit', 'inherit'], detached: true })
    interrupted.addEventListener('abort', () => {
      child.stdin.destroy()
      setTimeout(() => child.kill('SIGKILL'), EXIT_PATIENCE_MS).unref()
    })
    const [status] = await once(child, 'exit')
    return status ?? 1
  } finally {
    await cleanUp?.(scratch)
    // Much quicker than Node's own, on the many files of an engine.
    await run(['rm', '-rf', '--one-file-system', scratch], { timeoutMs: REMOVAL_PATIENCE_MS })
  }
}

/** The first call inside. Resolves with a directory that is removed afterwards. Names are looked up at `nameserver`. */
export async function enter (nameserver = '127.0.0.1'): Promise<string> {
  if (!isIsolated()) throw new Error('Call isolate() first: this would change the machine itself')
  const { scratch } = handover()
  // The pipe closes when the script outside is interrupted, or even killed.
  process.stdin.on('close', () => process.exit(1)).resume().unref()
  try {
    const borrowed = join(scratch, 'packages/usr')
    if (existsSync(borrowed)) await run(['mount', '-t', 'overlay', '-o', `lowerdir=${borrowed}:/usr`, 'overlay', '/usr'])
    const resolvConf = await realpath('/etc/resolv.conf')
    await run(['mount', '-t', 'tmpfs', 'tmpfs', '/run'])
    // With systemd it is a link into /run, which is now empty.
    const ownResolvConf = resolvConf.startsWith('/run/') ? resolvConf : '/run/resolv.conf'
    await mkdir(dirname(ownResolvConf), { recursive: true })
    await writeFile(ownResolvConf, `nameserver ${nameserver}\n`)
    await run(['mount', '--bind', ownResolvConf, resolvConf])
    await run(['ip', 'link', 'set', 'lo', 'up'])
  } catch (error) {
    throw new Skip(`Cannot set up the namespaces: ${messageOf(error)}`)
  }
  return scratch
}

async function ip (commands: string[], host?: Host): Promise<void> {
  const batch = ['ip', '-batch', '-']
  await run(host?.command(batch) ?? batch, { input: `${commands.join('\n')}\n` })
}

/** A network stack of its own, with one address. It shares the script's files and processes. */
export class Host {
  constructor (readonly name: string, readonly address: string) {}

  /** The command line that runs `command` here. The process that it starts is the command itself, so signals reach it. */
  command (command: string[]): string[] {
    return ['nsenter', `--net=/run/netns/${this.name}`, ...command]
  }

  /** Replaces the nftables rules for incoming packets, such as `ip saddr 10.77.0.2 drop`. `[]` lets all in again. */
  async firewall (rules: string[]): Promise<void> {
    const chain = ['type filter hook input priority 0', 'iif lo accept', ...rules].join('\n')
    await run(this.command(['nft', '-f', '-']), { input: `flush ruleset\ntable inet firewall {\nchain input {\n${chain}\n}\n}\n` })
  }
}

/** A bridge with up to 253 hosts. The script itself is on it too, at `address`. */
export class Lan {
  private static links = 0
  private hosts = 0

  private constructor (private readonly bridge: string, private readonly prefix: string) {}

  /** `prefix` is the first three bytes of a /24. */
  static async create (prefix = '10.77.0'): Promise<Lan> {
    if (!isIsolated()) throw new Error('Call isolate() first: this would change the machine itself')
    const lan = new Lan(`lan${++Lan.links}`, prefix)
    // Without a hardware address of its own a bridge takes one from its ports, and changes it as they join.
    const hardware = ['02', '00', ...lan.address.split('.').map(byte => Number(byte).toString(16).padStart(2, '0'))].join(':')
    await ip([`link add ${lan.bridge} address ${hardware} type bridge mcast_snooping 0`, `address add ${lan.address}/24 dev ${lan.bridge}`, `link set ${lan.bridge} up`])
    return lan
  }

  get address (): string {
    return `${this.prefix}.1`
  }

  async addHost (): Promise<Host> {
    const host = new Host(`host${++Lan.links}`, `${this.prefix}.${++this.hosts + 1}`)
    await ip([`netns add ${host.name}`, `link add ${host.name} type veth peer name eth0 netns ${host.name}`, `link set ${host.name} master ${this.bridge} up`])
    // Multicast needs a route. There is none to any other network.
    await ip(['link set lo up', `address add ${host.address}/24 dev eth0`, 'link set eth0 up', 'route add 224.0.0.0/4 dev eth0'], host)
    return host
  }
}
