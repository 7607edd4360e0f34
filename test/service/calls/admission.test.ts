import { describe, expect, it } from 'vitest'
import { Agenda } from '../../../src/common/agenda.js'
import { Pressure } from '../../../src/common/pressure.js'
import { Admission } from '../../../src/service/calls/admission.js'

const TIMEOUT_MS = 10_000

/** Calls that one worker finishes at 1,000 a second, on time that only jumps. */
function bench () {
  const timers = new Agenda<() => void>()
  const clock = {
    time: 0,
    now: () => clock.time,
    after (delayMs, callback) {
      const timer = () => callback()
      timers.set(timer, clock.time + delayMs)
      return () => timers.delete(timer)
    }
  }
  const admission = new Admission(clock, new Pressure(clock))
  const calls: Array<{ at: number, startedAs?: number, endedAt?: number, error?: any }> = []
  let [freeAt, started] = [0, 0]
  function call (more = {}) {
    const one: typeof calls[number] = { at: clock.time }
    calls.push(one)
    admission.apply({
      timeoutMs: TIMEOUT_MS,
      weigh: () => 1,
      reject: error => Object.assign(one, { error, endedAt: clock.time }),
      start (pass) {
        one.startedAs = started++
        freeAt = Math.max(freeAt, clock.time) + 1
        clock.after(freeAt - clock.time, () => {
          one.endedAt = clock.time
          pass.end()
        })
      },
      ...more
    })
    return one
  }
  function run (ms: number, callsAMs = 0) {
    for (const end = clock.time + ms; clock.time < end;) {
      for (let index = 0; index < callsAMs; index++) call()
      for (const timer of timers.takeDue(++clock.time)) timer()
    }
  }
  const burst = (count: number, more?) => Array.from({ length: count }, () => call(more))
  return { burst, call, calls, run, done: () => calls.filter(({ startedAs }) => startedAs != null), timers }
}

describe('admission', () => {
  it('finishes a burst that fits its deadline, in order', () => {
    const { burst, calls, run, timers } = bench()
    burst(9_000)
    run(TIMEOUT_MS)
    expect(calls.filter(({ startedAs }, index) => startedAs !== index)).toEqual([])
    expect(timers.nextAt).toBe(Infinity)
  })

  it('finishes what it can of a larger one in time, and refuses most of the rest early', () => {
    const { burst, calls, done, run } = bench()
    burst(40_000)
    run(TIMEOUT_MS)
    const refused = calls.filter(({ error }) => error?.code === 'ERR_BUSY')
    expect(done().length).toBeGreaterThan(9_000)
    expect(refused.length + done().length).toBe(40_000)
    expect(calls.filter(({ endedAt = Infinity }) => endedAt > TIMEOUT_MS)).toEqual([])
    expect(refused.filter(({ endedAt }) => endedAt! < 3_000).length).toBeGreaterThan(20_000)
  })

  it.each([2, 5])('works at full rate under %i times its capacity, and is quick again at once', multiple => {
    const { call, done, run } = bench()
    run(20_000, multiple)
    expect(done().length).toBeGreaterThan(19_900)
    run(2_000)
    const later = call()
    run(5)
    expect(later.endedAt! - later.at).toBe(1)
  })

  it('keeps its queue short under a slight but steady excess', () => {
    const { burst, call, run } = bench()
    for (let round = 0; round < 3_000; round++) {
      burst(12)
      run(10)
    }
    run(3_500)
    const later = call()
    run(5)
    expect(later.endedAt! - later.at).toBe(1)
  })

  it('refuses none of many callers that each await their answer', () => {
    const { burst, calls, run } = bench()
    burst(6_000)
    run(20_000, 1)
    expect(calls.filter(({ error }) => error != null)).toEqual([])
  })

  it('holds nothing against a burst that comes just after one that was too large', () => {
    const { burst, run } = bench()
    burst(20_000)
    run(TIMEOUT_MS)
    const next = burst(9_000)
    run(TIMEOUT_MS)
    expect(next.filter(({ error }) => error != null)).toEqual([])
  })

  it('refuses no call that has the time to wait', () => {
    const { burst, done, run } = bench()
    burst(20_000, { timeoutMs: Infinity })
    burst(20_000)
    run(21_000)
    expect(done()).toHaveLength(20_000)
  })

  it('starts any number of calls that step aside at once', () => {
    const { burst, run } = bench()
    let started = 0
    burst(64)
    burst(20_000, { start: pass => ++started && pass.stepAside() })
    run(1)
    expect(started).toBe(20_000)
  })

  it('refuses by bytes, and lets go of calls that are aborted', () => {
    const { burst, call } = bench()
    const controller = new AbortController()
    burst(64)
    const large = burst(5, { weigh: () => 2 ** 26, signal: controller.signal })
    controller.abort({ code: 'mine' })
    expect(large.map(({ error }) => error.code)).toEqual(['mine', 'mine', 'mine', 'mine', 'ERR_BUSY'])
    expect(call({ weigh: () => 2 ** 26 }).error).toBeUndefined()
  })
})
