// The command that drs register runs.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { constants } from 'node:os'
import { DrsError, quote } from '../../common/errors.js'

export interface Child {
  /** Resolves with its status as a shell would give it. */
  ended: Promise<number>
  /** Asks it to end, and after a while makes it. */
  terminate(): Promise<void>
}

const PASSED_ON: NodeJS.Signals[] = process.platform === 'win32'
  ? ['SIGINT', 'SIGTERM']
  : ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2']
const SIGNAL_STATUS_BASE = 128
const TERMINATION_GRACE_MS = 10_000

/** Runs it with no shell, on this process's input and output, and passes signals on to it. */
export async function startChild ([program, ...words]: string[]): Promise<Child> {
  const child = spawn(program, words, { stdio: 'inherit' })
  for (const name of PASSED_ON) process.on(name, () => child.kill(name))
  const ended = new Promise<number>(resolve => {
    child.on('exit', (code, signal) => resolve(code ?? SIGNAL_STATUS_BASE + constants.signals[signal ?? 'SIGKILL']))
  })
  await once(child, 'spawn').catch((cause: NodeJS.ErrnoException) => {
    const advice = 'check its name, and that it is a program that this user may run'
    throw new DrsError('ERR_NOT_FOUND', `Cannot run ${quote(program)} (${cause.code}); ${advice}`, { cause })
  })
  // A signal that may not be sent is no reason to stop supervising.
  child.on('error', () => {})

  const terminate = async (): Promise<void> => {
    child.kill('SIGTERM')
    const timer = setTimeout(() => child.kill('SIGKILL'), TERMINATION_GRACE_MS)
    await ended
    clearTimeout(timer)
  }
  return { ended, terminate }
}
