import { spawn } from 'node:child_process'
import { inTurn } from './in-turn.js'

export interface RunOptions {
  cwd?: string
  /** Added to this process's environment. */
  env?: NodeJS.ProcessEnv
  input?: string
  timeoutMs?: number
  signal?: AbortSignal
}

export interface Outcome {
  /** Null if it could not start, or was ended by a signal. */
  status: number | null
  stdout: string
  stderr: string
}

const TIMEOUT_MS = 120_000
const REPORTED_LINES = 30

/** Runs a program without a shell, and resolves once it has ended, however that was. */
export async function attempt ([program, ...args]: string[], { cwd, env, input, timeoutMs = TIMEOUT_MS, signal }: RunOptions = {}): Promise<Outcome> {
  signal?.throwIfAborted()
  // In a group of its own, so that Ctrl-C cannot reach a command that is cleaning up.
  const child = spawn(program, args, { cwd, env: { ...process.env, ...env }, detached: process.platform !== 'win32' })
  const outcome: Outcome = { status: null, stdout: '', stderr: '' }
  const end = (): void => {
    outcome.stderr += signal?.aborted === true ? '\nIt was interrupted.' : `\nIt was ended after ${timeoutMs / 1_000} s.`
    try {
      process.kill(-(child.pid as number), 'SIGKILL')
    } catch {
      child.kill('SIGKILL')
    }
  }
  const timer = setTimeout(end, timeoutMs)
  signal?.addEventListener('abort', end)
  child.stdout.setEncoding('utf8').on('data', text => { outcome.stdout += text })
  child.stderr.setEncoding('utf8').on('data', text => { outcome.stderr += text })
  child.stdin.on('error', () => {}).end(input)
  child.on('error', error => { outcome.stderr += error.message })
  const status = await new Promise<number | null>(resolve => child.on('close', resolve))
  clearTimeout(timer)
  signal?.removeEventListener('abort', end)
  return { ...outcome, status: child.pid == null ? null : status }
}

/** Resolves with the program's output, or rejects with the last of what it said. */
export async function run (command: string[], options?: RunOptions): Promise<string> {
  const { status, stdout, stderr } = await attempt(command, options)
  if (status === 0) return stdout.trim()
  throw new Error(`${command.join(' ')} failed${status == null ? '' : ` with status ${status}`}:\n${lastLines(`${stdout}\n${stderr}`)}`)
}

export function lastLines (text: string, count = REPORTED_LINES): string {
  return text.split('\n').filter(line => line.trim() !== '').slice(-count).join('\n')
}

/** Like `Promise.all`, but nothing is still running when it rejects. */
export async function forAll<Item, Result> (items: Item[], work: (item: Item, index: number) => Promise<Result>): Promise<Result[]> {
  const results = items.map(work)
  await Promise.allSettled(results)
  return Promise.all(results)
}

/** Like `forAll`, with at most `width` under way. After a failure no more are started. */
export async function forAllInTurn<Item, Result> (items: Item[], width: number, work: (item: Item) => Promise<Result>): Promise<Result[]> {
  const results: Result[] = []
  await inTurn(items.length, width, async index => { results[index] = await work(items[index]) })
  return results
}
