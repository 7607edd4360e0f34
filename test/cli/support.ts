import { spawnSync } from 'node:child_process'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, expect, onTestFinished } from 'vitest'
import { shellWord } from '../../src/cli/output.js'
import { MAIN, spawnDrs, startDaemon } from '../support/daemon.js'

/** A daemon that ends with the test. */
export async function daemonFor (...args: Parameters<typeof startDaemon>) {
  const daemon = await startDaemon(...args)
  onTestFinished(async () => { await daemon.stop('SIGKILL') })
  return daemon
}

/** A directory that lasts for the file. Call it before registering the hooks that use it. */
export async function sharedDirectory () {
  const directory = await mkdtemp(join(tmpdir(), 'drs-test-'))
  afterAll(async () => rm(directory, { recursive: true, force: true, maxRetries: 3 }))
  return directory
}

/** One line on standard error that names the cause, and nothing else. */
export function expectRefusal (result: { code: number | null, stdout: string, stderr: string }, exitCode: number, errorCode: string, cause: string | RegExp) {
  expect(result.stderr).toMatch(new RegExp(`^drs: [^\\n]+ \\(${errorCode}\\)\\n$`))
  expect(result.stderr).toMatch(cause)
  expect(result).toMatchObject({ code: exitCode, stdout: '' })
}

/** Runs a command whose output nobody reads, as after `| head`. */
export async function withoutReader (...args: Parameters<typeof spawnDrs>) {
  const command = spawnDrs(...args)
  command.child.stdout.destroy()
  return command.finished
}

export const commandLine = (args: string[]) => [process.execPath, MAIN, ...args].map(shellWord).join(' ')

/** util-linux's `script` lends a command a terminal. */
export const hasTerminal = process.platform === 'linux' && spawnSync('script', ['-qec', 'test -t 1', '/dev/null']).status === 0

export function onTerminal (args: string[]) {
  return spawnSync('script', ['-qec', commandLine(args), '/dev/null'], { encoding: 'utf8', timeout: 50_000 }).stdout.replaceAll('\r\n', '\n')
}

/** Escape, a C1 introducer, a bidi override, a bell and a carriage return. */
export const HOSTILE = 'a\x1b[2J\x9b31m\u202e\x07\rb'
export const STEERING = /[^\P{Cc}\n\t]|\p{Bidi_Control}/u
