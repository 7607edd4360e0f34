// The frame of a script that checks real processes: its steps, its closing line, and how it ends early.
import { setMaxListeners } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'

/** This machine cannot run the trial. That is announced, and is no failure. */
export class Skip extends Error {}

const POLL_MS = 500
const INTERRUPTED_STATUS = 130

const interruption = new AbortController()
/** Aborted by Ctrl-C, SIGTERM or a closed terminal. Work that takes it unwinds through its `finally` blocks. */
export const interrupted = interruption.signal
setMaxListeners(0, interrupted)

let passed = 0

export const messageOf = (error: unknown): string => error instanceof Error ? error.message : String(error)

export function announceSkip (what: string, advice: string): void {
  const rule = '!'.repeat(78)
  console.log(`${rule}\nSKIPPED: ${what}\n${advice}\n${rule}`)
}

/** Runs a script's body, and sets the exit status. A body that returns a status has reported for itself. */
export async function trial (name: string, body: () => Promise<number | undefined>): Promise<void> {
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => interruption.abort())
  // A reader that has gone must not stop the cleaning up.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => interruption.abort())
  try {
    const status = await body()
    interrupted.throwIfAborted()
    if (status == null) console.log(`${name}: ${passed} passed, 0 failed`)
    process.exitCode = status ?? 0
  } catch (error) {
    if (interrupted.aborted) {
      console.error(`The ${name} trial was interrupted.`)
      process.exitCode = INTERRUPTED_STATUS
    } else if (error instanceof Skip) {
      announceSkip(`the ${name} trial did not run.`, error.message)
      console.log(`${name}: 0 passed, 0 failed, 1 skipped`)
    } else {
      console.log(`${messageOf(error)}\n${name}: ${passed} passed, 1 failed`)
      process.exitCode = 1
    }
  }
}

/** Preparation: timed and reported, but not counted. */
export async function step<Result> (title: string, work: () => Promise<Result>, mark = '--'): Promise<Result> {
  const start = performance.now()
  const report = (outcome: string): void => console.log(`${outcome} ${title} (${((performance.now() - start) / 1_000).toFixed(1)} s)`)
  try {
    const result = await work()
    report(mark)
    return result
  } catch (error) {
    if (!interrupted.aborted && !(error instanceof Skip)) report('FAILED')
    throw error
  }
}

/** Each check builds on those before it, so the first failure ends the trial. */
export async function check (claim: string, work: () => Promise<unknown>): Promise<void> {
  await step(claim, work, 'ok')
  passed++
}

/** Repeats `assertion` until it stops throwing. At the deadline, its last error stands. */
export async function eventually<Result> (assertion: () => Promise<Result>, timeoutMs = 90_000): Promise<Result> {
  const deadline = performance.now() + timeoutMs
  for (;;) {
    try {
      return await assertion()
    } catch (error) {
      if (error instanceof Skip || performance.now() > deadline) throw error
    }
    await sleep(POLL_MS, undefined, { signal: interrupted })
  }
}
