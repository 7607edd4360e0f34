import { setImmediate as realTurn } from 'node:timers/promises'
import TinyQueue from 'tinyqueue'

export type Task = () => void

interface Event {
  at: number
  order: number
  /** Undefined once it is cancelled. */
  task?: Task
}

export const SECOND = 1_000
export const MINUTE = 60 * SECOND
export const seconds = (ms: number): string => `${(ms / SECOND).toFixed(1)} s`

/** The true date at which every run starts. It is round, so that a version shows when it was made. */
export const EPOCH = 2_000_000_000_000

// Node reports unhandled rejections, and takes signals, only between real turns of its event loop.
const EVENTS_A_REAL_TURN = 2_000

const soonestFirst = (a: Event, b: Event): number => a.at - b.at || a.order - b.order

/** Called from a promise's continuation, this resolves once every other continuation that is ready has run. */
const microtasksDone = (): Promise<void> => new Promise(resolve => process.nextTick(resolve))

/** Time that passes only by jumping to the next event. One event runs at a time, with all that it sets off. */
export class VirtualTime {
  /** Milliseconds since the start of the run. */
  now = 0
  /** Where `setImmediate` puts its callback: with the process whose event is running. */
  defer?: (task: Task) => void
  private events = new TinyQueue<Event>([], soonestFirst)
  /** Those for this very moment, which are most, need no sorting. Any in `events` for it were scheduled earlier. */
  private readonly immediate: Event[] = []
  private scheduled = 0
  private cancelled = 0

  constructor (private readonly onUncaught: (error: unknown) => void) {}

  /** Returns a function that cancels the event. Events for the same moment run in the order of these calls. */
  at (time: number, task: Task): () => void {
    const event: Event = { at: Math.max(time, this.now), order: this.scheduled++, task }
    if (event.at === this.now) this.immediate.push(event)
    else this.events.push(event)
    return () => this.cancel(event)
  }

  after (delayMs: number, task: Task): () => void {
    return this.at(this.now + delayMs, task)
  }

  async sleep (delayMs: number): Promise<void> {
    return new Promise(resolve => this.after(delayMs, resolve))
  }

  /** Looks every `stepMs`. Resolves with whether the condition came to hold within `limitMs`. */
  async until (condition: () => boolean, limitMs: number, stepMs = SECOND): Promise<boolean> {
    const deadline = this.now + limitMs
    while (!condition()) {
      if (this.now >= deadline) return false
      await this.sleep(stepMs)
    }
    return true
  }

  /** Resolves with whether `work` ended within `limitMs`. */
  async within (limitMs: number, work: Promise<unknown>): Promise<boolean> {
    const overdue = Promise.withResolvers<boolean>()
    const cancel = this.after(limitMs, () => overdue.resolve(false))
    return Promise.race([work.then(() => true), overdue.promise]).finally(cancel)
  }

  /** Runs events until `scenario` has ended. */
  async run (scenario: () => Promise<void>): Promise<void> {
    const restoreGlobals = this.takeOverGlobals()
    process.on('unhandledRejection', this.onUncaught)
    try {
      await realTurn()
      let isOver = false
      const outcome = scenario()
      const end = (): void => { isOver = true }
      outcome.then(end, end)
      await microtasksDone()
      for (let count = 1; !isOver; count++) {
        this.runNext()
        await (count % EVENTS_A_REAL_TURN === 0 ? realTurn() : microtasksDone())
      }
      await realTurn()
      await outcome
    } finally {
      process.off('unhandledRejection', this.onUncaught)
      restoreGlobals()
    }
  }

  /** Most timers are cancelled long before their time, and would make the queue many times as large. */
  private cancel (event: Event): void {
    event.task = undefined
    if (2 * ++this.cancelled < this.events.length) return
    this.events = new TinyQueue(this.events.data.filter(({ task }) => task != null), soonestFirst)
    this.cancelled = 0
  }

  private takeNext (): Event | undefined {
    const isLater = this.events.peek()?.at !== this.now
    return isLater && this.immediate.length > 0 ? this.immediate.shift() : this.events.pop()
  }

  private runNext (): void {
    let event = this.takeNext()
    while (event != null && event.task == null) event = this.takeNext()
    if (event?.task == null) throw new Error('The scenario waits for something that nothing will bring')
    this.now = event.at
    this.defer = undefined
    try {
      event.task()
    } catch (error) {
      this.onUncaught(error)
    }
  }

  /** A turn of the event loop is a kind of time too. A real timer or a real random number would spoil the replay. */
  private takeOverGlobals (): () => void {
    const { setImmediate, setInterval, setTimeout } = globalThis
    const { random } = Math
    const forbid = (name: string) => (): never => { throw new TypeError(`${name} goes past what the node was given`) }
    const defer = (task: Task): unknown => this.defer == null ? this.after(0, task) : this.defer(task)
    Object.assign(globalThis, {
      setImmediate: defer,
      setInterval: forbid('setInterval'),
      setTimeout: forbid('setTimeout')
    })
    Math.random = forbid('Math.random')
    return () => {
      Object.assign(globalThis, { setImmediate, setInterval, setTimeout })
      Math.random = random
    }
  }
}
