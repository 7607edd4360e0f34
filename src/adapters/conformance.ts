// What every RecordStore must do, as plain functions that any test framework can run.
import '../common/polyfill.js'
import { systemClock } from '../common/clock.js'
import { ADAPTERS } from '../common/defaults.js'
import { pause } from '../common/tasks.js'
import { Bench } from './conformance/bench.js'
import { refusalCases } from './conformance/refusals.js'
import { slotCases } from './conformance/slots.js'
import { storageCases } from './conformance/storage.js'
import { timeCases } from './conformance/time.js'
import type { Clock } from '../common/clock.js'
import type { RecordStore } from '../record/record-store.js'

export interface ConformanceOptions<Store extends RecordStore = RecordStore> {
  /** Called for each test. It may return the same store each time, since each test makes its own keys. */
  setup(): Store | Promise<Store>
  teardown?(store: Store): void | Promise<void>
  /** The store's clock, where a test can move it. Without it, the tests of expiry wait in real time. */
  clock?: Pick<Clock, 'now'> & { advance(ms: number): void | Promise<void> }
  /**
   * The life of records that a test lets expire. A few puts and gets must fit in it. 2 s by default, and a minute with
   * `clock`.
   */
  shortLifeMs?: number
}

export interface ConformanceTest {
  name: string
  /** Rejects with an error that says what the store did wrong. */
  run(): Promise<void>
}

/** `for (const { name, run } of recordStoreTests({ setup })) test(name, run)` */
export function recordStoreTests<Store extends RecordStore> (options: ConformanceOptions<Store>): ConformanceTest[] {
  const { clock, shortLifeMs = clock == null ? ADAPTERS.realShortLifeMs : ADAPTERS.movedShortLifeMs } = options
  const time = {
    shortLifeMs,
    now: () => (clock ?? systemClock).now(),
    pass: async (ms: number) => clock == null ? pause(systemClock, ms) : clock.advance(ms)
  }
  return Object.entries({ ...storageCases, ...slotCases, ...refusalCases, ...timeCases }).map(([name, check]) => ({
    name,
    async run () {
      const store = await options.setup()
      try {
        await check(await Bench.create(store, time))
      } finally {
        await options.teardown?.(store)
      }
    }
  }))
}
