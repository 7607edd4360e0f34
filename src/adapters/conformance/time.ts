import { checkRefused } from './bench.js'
import type { Bench, Cases } from './bench.js'

const HOUR_MS = 3_600_000

/** A tenth over, for timers that fire early and for copies that arrived late. */
const outlive = async ({ time }: Bench): Promise<void> => time.pass(Math.ceil(time.shortLifeMs * 1.1))

export const timeCases: Cases = {
  async 'refuses a record that has expired' (bench) {
    const earlier = { ...bench.clock, now: () => bench.time.now() - HOUR_MS }
    const expired = await bench.sign({ value: 'past', expiresInMs: 60_000, clock: earlier })
    await checkRefused(bench.store.put(bench.key, expired), 'ERR_EXPIRED')
    await bench.checkValues([], 'The values after a refusal')
  },

  async 'takes a record that is not valid yet, and hides it' (bench) {
    await bench.publish({ value: 'future', notBefore: new Date(Math.floor(bench.time.now()) + 24 * HOUR_MS) })
    await bench.checkValues([], 'The values before their start')
  },

  async 'stops returning a record at the end of its range or its time to live' (bench) {
    const { shortLifeMs } = bench.time
    await bench.publish({ value: 'lasting', id: 'lasting', version: 3, expiresInMs: Infinity })
    await bench.publish({ value: 'range', id: 'range', version: 2, expiresInMs: shortLifeMs })
    await bench.publish({ value: 'ttl', id: 'ttl', version: 1, ttlMs: shortLifeMs })
    await bench.checkValues(['lasting', 'range', 'ttl'], 'The values before any expired')
    await outlive(bench)
    await bench.checkValues(['lasting'], 'The values after two expired')
  },

  async 'keeps a replaced record out after its successor has expired' (bench) {
    const previous = await bench.publish({ value: 'long-lived', version: 1 })
    await bench.publish({ value: 'short-lived', version: 2, expiresInMs: bench.time.shortLifeMs, previous })
    await outlive(bench)
    await checkRefused(bench.store.put(bench.key, previous), 'ERR_STALE')
    await bench.checkValues([], 'The values after a replay')
  }
}
