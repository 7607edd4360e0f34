// One version's `drs` command, pointed at one data directory.
import { spawnDrs } from '../../test/support/daemon.js'
import { lastLines } from '../support/run.js'
import { interrupted } from '../support/trial.js'
import { inTime } from './expect.js'
import type { Version } from './version.js'

export type Process = ReturnType<typeof spawnDrs>
export type Outcome = Awaited<Process['finished']>

export class Drs {
  constructor (readonly version: Version, readonly directory: string) {}

  /** The caller stops it. */
  spawn (words: string[]): Process {
    interrupted.throwIfAborted()
    return spawnDrs(['--dir', this.directory, ...words], { main: this.version.main, node: [this.version.node] })
  }

  /** Fails unless the command ends with `status`. */
  async run (words: string[], status = 0): Promise<Outcome> {
    const title = `drs ${words.join(' ')} (${this.version.name})`
    const command = this.spawn(words)
    try {
      const outcome = await inTime(command.finished, title)
      if (outcome.code === status) return outcome
      const output = lastLines(`${outcome.stdout}\n${outcome.stderr}`)
      throw new Error(`${title} ended with ${outcome.code ?? outcome.signal}, not ${status}:\n${output}`)
    } finally {
      await command.stop('SIGKILL')
    }
  }

  /** What it prints with `--json`. */
  async json<Line = unknown> (...words: string[]): Promise<Line[]> {
    return (await this.run([...words, '--json'])).lines()
  }
}
