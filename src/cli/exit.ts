// How a command ends: with an exit code, and on failure one line.
import { DrsError, inert, messageOf } from '../common/errors.js'
import { jsonOf, note } from './output.js'

export const EXIT = { done: 0, failed: 1, usage: 2, nothingFound: 3 } as const

const USAGE_CODES = ['ERR_INVALID_ARGUMENT', 'ERR_INVALID_KEY']
/** One Ctrl-C can arrive twice: from the terminal, and passed on by npm. */
const ECHO_MS = 1_000

let needsReader = true
let unconfirmed: true | undefined

/** Read from the arguments, since an error may be that they do not parse. */
const wantsJson = (): boolean => process.argv.find(word => word === '--json' || word === '--') === '--json'

/** The daemon is not sure of its answer. In JSON the result says so itself, or else "nothing found" does. */
export function noteUnconfirmed (): void {
  unconfirmed = true
  if (!wantsJson()) note("Unconfirmed: too few of the key's owners answered, so this may be out of date.")
}

export function nothingFound (message: string): void {
  report('ERR_NOT_FOUND', message)
  process.exitCode = EXIT.nothingFound
}

/** Reports the error and ends the process, whatever is still running. */
export function fail (error: unknown): void {
  const code = error instanceof DrsError ? error.code : 'ERR_INTERNAL'
  const message = error instanceof DrsError
    ? error.message
    : `Unexpected failure: ${messageOf(error)}; please report it, with the output of a run under DEBUG=drs`
  report(code, message, error)
  if (code === 'ERR_INTERNAL' && process.env.DEBUG != null) console.error(error)
  process.exitCode = USAGE_CODES.includes(code) ? EXIT.usage : EXIT.failed
  process.stdout.write('', () => process.stderr.write('', () => process.exit()))
}

function report (code: string, message: string, error?: unknown): void {
  // A write that missed its majority says what it did store.
  const { receipt, queued } = (error ?? {}) as { receipt?: unknown, queued?: boolean }
  const line = wantsJson()
    ? jsonOf({ error: { code, message, receipt, queued, unconfirmed } })
    : `drs: ${inert(message)} (${code})`
  process.stderr.write(`${line}\n`)
}

/** A reader that has seen enough, as `head` has, is no failure. Nor is a log that cannot be written. */
export function exitOnBrokenOutput (): void {
  process.stderr.on('error', () => {})
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code === 'EPIPE') return needsReader ? process.exit() : undefined
    report('ERR_STORAGE', `Cannot write the output (${error.code ?? error.message}); check the disk`)
    process.exit(EXIT.failed)
  })
}

/** For a command whose work or exit code matters, whether or not its output is read to the end. */
export function finishWithoutReader (): void {
  needsReader = false
}

/** A node goes on serving whatever becomes of its output, as on a full disk. */
export function outliveBrokenOutput (): void {
  process.stdout.removeAllListeners('error').on('error', () => {})
}

/** Aborts at the first SIGINT, SIGTERM or one of `others`. A later one ends the process at once. */
export function stopSignal (others: NodeJS.Signals[] = []): AbortSignal {
  const controller = new AbortController()
  let firstAt: number | undefined
  for (const name of ['SIGINT', 'SIGTERM', ...others]) {
    process.on(name, () => {
      if (performance.now() - (firstAt ??= performance.now()) > ECHO_MS) process.exit(EXIT.failed)
      controller.abort(name)
    })
  }
  return controller.signal
}

export async function whenAborted (signal: AbortSignal): Promise<void> {
  if (!signal.aborted) await new Promise(resolve => signal.addEventListener('abort', resolve))
}
