// The real `drs` command in child processes, from dist/ (`node scripts/setup.js` builds it). It needs no test runner.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'

export const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))

export interface RunOptions {
  env?: Record<string, string>
  input?: string | Uint8Array
  cwd?: string
  /** What runs the script: this Node by default. It may carry flags, or start with a wrapper. */
  node?: string[]
  /** The command's script, if it is not this tree's. */
  main?: string
}

const running = new Set<ReturnType<typeof spawn>>()
process.on('exit', () => { for (const child of running) child.kill('SIGKILL') })

/** Starts a command, with none of the caller's DRS_* variables. */
export function spawnDrs (args: string[], { env, input, cwd, node = [process.execPath], main = MAIN }: RunOptions = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('DRS_'))
  const child = spawn(node[0], [...node.slice(1), main, ...args], { cwd, env: { ...Object.fromEntries(inherited), ...env } })
  const chunks: Buffer[] = []
  let stderr = ''
  child.stdout.on('data', chunk => chunks.push(chunk))
  child.stderr.setEncoding('utf8').on('data', text => { stderr += text })
  child.stdin.on('error', () => {}).end(input)
  running.add(child)

  const stdout = () => Buffer.concat(chunks).toString()
  const lines = (): any[] => stdout().split('\n').slice(0, -1).map(line => JSON.parse(line))
  const finished = once(child, 'close').then(([code, signal]) => {
    running.delete(child)
    return { code: code as number | null, signal, bytes: Buffer.concat(chunks), stdout: stdout(), stderr, lines }
  })
  /** Resolves once standard output has `text`, and fails if the command ends first. */
  const printed = async (text: string) => {
    while (!stdout().includes(text)) {
      if (!running.has(child)) throw new Error(`drs ${args.join(' ')} ended with ${child.exitCode ?? child.signalCode}: ${stderr}`)
      await Promise.race([once(child.stdout, 'data'), finished])
    }
  }
  const stop = async (signal: NodeJS.Signals = 'SIGTERM') => {
    child.kill(signal)
    return finished
  }
  return { child, finished, printed, stop, stdout, stderr: () => stderr, lines }
}

/** Runs a command to its end. `lines()` parses the output of `--json`. */
export async function drs (args: string[], options?: RunOptions) {
  return spawnDrs(args, options).finished
}

export type Daemon = Awaited<ReturnType<typeof startDaemon>>

/** Resolves when the daemon is ready. The caller stops it; any that are left are killed when this process ends. */
export async function startDaemon (directory: string, args: string[] = [], options?: RunOptions) {
  const daemon = spawnDrs(['daemon', '--dir', directory, '--json', ...args], options)
  await daemon.printed('\n')
  return {
    ...daemon,
    ...daemon.lines()[0] as { peerId: string, addresses: string[], api: string, gateway: string | null, metrics?: string, dns?: string },
    directory,
    /** Runs a command against it. */
    drs: async (words: string[], more?: RunOptions) => drs(['--dir', directory, ...words], more),
    /** The `event` of each log line so far. */
    events: (): string[] => daemon.stderr().split('\n').slice(0, -1).filter(line => line.startsWith('{')).map(line => JSON.parse(line).event)
  }
}
