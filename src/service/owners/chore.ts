import { elapsedMs } from '../../common/clock.js'
import { NETWORK, SERVICE } from '../../common/defaults.js'
import { defer } from '../../common/platform.js'
import type { Piece, PieceParts } from './pieces.js'
import type { Uses } from '../shared.js'

export interface ChoreParts
  extends Uses<'channels' | 'clock' | 'attendance' | 'onError' | 'random' | 'signal'>,
  PieceParts {}

export interface Task extends Piece {
  /** A task is new whenever its name is. */
  name: string
  /** From when it is first seen until its first try. */
  delayMs: number
  /** Its delay leaves another node time to do the work, so its retries start from that delay too. */
  isFallback?: boolean
  /** It waits for servers that are away, so there is no hurry to try again. Their return renames it. */
  isStuck?: boolean
  /** The least time between tries, where each is costly. */
  restMs?: number
}

interface Turn {
  since: number
  waitMs: number
  tries: number
}

const FIRST_RETRY_MS = 100

/** One step in a change of owners. It works on the pieces that need it, each less and less often, until none does. */
export abstract class Chore<T extends Task = Task> {
  private turns = new Map<string, Turn>()
  private running?: Promise<void>
  private isPoked = false
  private cancelTimer?: () => void

  constructor (private readonly basics: ChoreParts) {}

  /** The pieces that were left to do at the last look. */
  get backlog (): number {
    return this.turns.size
  }

  start (): void {
    const { book, owners, seats } = this.basics
    book.listeners.add(peer => {
      if (this.turns.size > 0 || owners.isNear(peer)) this.poke()
    })
    seats.listeners.add(this.poke)
    this.poke()
  }

  /** Call after aborting the signal. */
  async stop (): Promise<void> {
    await this.running
    this.cancelTimer?.()
  }

  protected abstract find (): T[]

  protected abstract work (due: T[]): Promise<void>

  protected triesOf ({ name }: T): number {
    return this.turns.get(name)?.tries ?? 0
  }

  protected readonly poke = (): void => {
    this.isPoked = true
    if (!this.basics.signal.aborted) this.running ??= this.run()
  }

  private async run (): Promise<void> {
    const { clock, attendance, onError, signal } = this.basics
    // Until then the node knows too few peers to tell which zones are its own.
    await attendance.joining
    while (this.isPoked && !signal.aborted) {
      await new Promise<void>(defer)
      this.isPoked = false
      if (!signal.aborted) await this.round().catch(onError)
    }
    const waits = [...this.turns.values()].map(({ since, waitMs }) => waitMs - elapsedMs(clock, since))
    this.cancelTimer?.()
    this.cancelTimer = clock.after(Math.max(0, Math.min(SERVICE.repairIntervalMs, ...waits)), this.poke)
    this.running = undefined
  }

  private async round (): Promise<void> {
    const { channels: { strain }, clock, random } = this.basics
    const before = this.turns
    this.turns = new Map()
    const tasks = this.find()
    for (const { name, delayMs } of tasks) {
      this.turns.set(name, before.get(name) ?? { since: clock.now(), waitMs: delayMs * strain.stretch, tries: 0 })
    }
    const turnOf = ({ name }: T): Turn => this.turns.get(name) as Turn
    const hasWaited = (task: T, share: number): boolean =>
      elapsedMs(clock, turnOf(task).since) >= share * turnOf(task).waitMs
    if (!tasks.some(task => hasWaited(task, 1))) return
    // Those that are nearly due share the requests.
    const due = tasks.filter(task => hasWaited(task, 0.5))
    const startedAt = clock.now()
    try {
      await this.work(due)
    } finally {
      // Spread out, so that two nodes whose attempts have clashed do not clash again.
      const spread = 0.5 + random.fraction() / 2
      // The slower the others are to answer, the less often they are asked.
      const leastRetryMs = Math.max(FIRST_RETRY_MS, Math.min(elapsedMs(clock, startedAt), NETWORK.slowAnswerMs))
      for (const task of due) {
        const turn = turnOf(task)
        const retryMs = Math.max(leastRetryMs, task.isFallback === true ? task.delayMs : 0) * strain.stretch
        const backOffMs = task.isStuck === true ? Infinity : retryMs * 2 ** turn.tries
        turn.tries++
        turn.since = clock.now()
        turn.waitMs = Math.max(task.restMs ?? 0, Math.ceil(spread * Math.min(backOffMs, SERVICE.maxChoreRetryMs)))
      }
    }
  }
}
