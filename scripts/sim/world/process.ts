import type { Task, VirtualTime } from './time.js'

/** One run of a node's program: a single thread that can be paused, slowed or killed. */
export class Process {
  isAlive = true
  /** Armed, and neither fired nor cancelled. */
  timers = 0
  /** How long each event keeps the thread busy. */
  lagMs = 0
  private pauses = 0
  private backlog: Array<{ task: Task, isTimer: boolean }> = []
  private isWorkingOff = false

  constructor (private readonly time: VirtualTime) {}

  get isPaused (): boolean {
    return this.pauses > 0
  }

  /** Runs `task` on the thread: now if it is free, and otherwise in its turn. */
  run (task: Task, isTimer = false): void {
    if (!this.isAlive) return
    if (!this.isPaused && this.lagMs === 0 && this.backlog.length === 0) return this.execute(task)
    this.backlog.push({ task, isTimer })
    this.workOff()
  }

  /** Timers go by elapsed time, as Node's do, whatever happens to the clock. */
  after (delayMs: number, task: Task): () => void {
    const timer = { isArmed: true }
    this.timers++
    // One that is due can still be cancelled while it waits for the thread.
    const cancel = this.time.after(delayMs, () => this.run(() => this.disarm(timer) && task(), true))
    return () => {
      this.disarm(timer)
      cancel()
    }
  }

  /** Pauses nest. */
  pause (): void {
    this.pauses++
  }

  /** Whether a thread that wakes sees its overdue timers or its waiting input first depends on where it stopped. */
  resume (timersFirst: boolean): void {
    if (--this.pauses > 0) return
    const sign = timersFirst ? 1 : -1
    this.backlog.sort((a, b) => sign * (Number(b.isTimer) - Number(a.isTimer)))
    this.workOff()
  }

  kill (): void {
    this.isAlive = false
    this.backlog = []
  }

  private readonly defer = (task: Task): void => {
    this.time.after(0, () => this.run(task))
  }

  /** Returns whether it was armed. */
  private disarm (timer: { isArmed: boolean }): boolean {
    if (!timer.isArmed) return false
    timer.isArmed = false
    this.timers--
    return true
  }

  private execute (task: Task): void {
    this.time.defer = this.defer
    task()
  }

  private workOff (): void {
    if (this.isWorkingOff || this.isPaused || this.backlog.length === 0) return
    this.isWorkingOff = true
    this.time.after(this.lagMs, () => {
      this.isWorkingOff = false
      const next = this.isPaused ? undefined : this.backlog.shift()
      this.workOff()
      if (next != null) this.execute(next.task)
    })
  }
}
