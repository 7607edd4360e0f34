import { describe, expect, it } from 'vitest'
import { Disk } from '../../../scripts/sim/world/disk.js'
import { Links } from '../../../scripts/sim/world/links.js'
import { Process } from '../../../scripts/sim/world/process.js'
import { Socket } from '../../../scripts/sim/world/socket.js'
import { VirtualTime } from '../../../scripts/sim/world/time.js'
import { Trace } from '../../../scripts/sim/world/trace.js'
import { Random } from '../../../scripts/support/random.js'

function newWorld (seed = 'world') {
  const uncaught: unknown[] = []
  const time = new VirtualTime(error => uncaught.push(error))
  const trace = new Trace(time)
  const random = new Random(seed)
  const links = new Links(time, random, trace, { delayMs: 10, jitterMs: 20 })
  const newOwner = (name: string) => ({ site: { name, isPowered: true, extraDelayMs: 0 } as any, process: new Process(time) })
  return { time, trace, random, links, newOwner, uncaught }
}

describe('virtual time', () => {
  it('finishes all that an event sets off before the next event', async () => {
    const { time } = newWorld()
    const seen: string[] = []
    await time.run(async () => {
      time.after(5, async () => {
        for (let step = 0; step < 100; step++) await Promise.resolve()
        seen.push('first')
      })
      time.after(5, () => seen.push('second'))
      time.after(4, () => seen.push('cancelled'))()
      await time.sleep(3_600_000)
    })
    expect([seen, time.now]).toEqual([['first', 'second'], 3_600_000])
  })

  it('refuses real timers and real randomness, only while it runs', async () => {
    const { time, uncaught } = newWorld()
    const { random } = Math
    await time.run(async () => {
      time.after(1, () => setTimeout(() => {}))
      time.after(2, () => Math.random())
      await time.sleep(3)
    })
    expect(uncaught.map(String)).toEqual([expect.stringContaining('setTimeout'), expect.stringContaining('Math.random')])
    expect(Math.random).toBe(random)
  })

  it('fails a scenario that waits for nothing', async () => {
    await expect(newWorld().time.run(async () => new Promise(() => {}))).rejects.toThrow('nothing will bring')
  })
})

describe('a simulated process', () => {
  it('runs its overdue timers when a pause ends, and none once it is killed', async () => {
    const { time } = newWorld()
    const process = new Process(time)
    const firedAt: number[] = []
    await time.run(async () => {
      for (const delayMs of [10, 100, 2_000]) process.after(delayMs, () => firedAt.push(time.now))
      time.after(50, () => process.pause())
      time.after(1_000, () => process.resume(true))
      time.after(1_500, () => process.kill())
      await time.sleep(3_000)
    })
    expect(firedAt).toEqual([10, 1_000])
  })
})

describe('a simulated disk', () => {
  it('keeps through a crash what was synced, and of the rest only some first batches', async () => {
    const survivors = new Set<string>()
    for (let seed = 0; seed < 20; seed++) {
      const { time, random, trace } = newWorld(`${seed}`)
      const disk = new Disk('disk', random, trace)
      const { db } = disk.mount(new Process(time)) as any
      await time.run(async () => {
        for (const [key, sync] of [['a', true], ['b', false], ['c', false]] as const) {
          const batch = db.batch()
          batch.put(key, new Uint8Array(1))
          await batch.write({ sync })
        }
      })
      disk.losePower()
      survivors.add(disk.safeRows('').map(([key]) => key).join(''))
    }
    expect([...survivors].sort()).toEqual(['a', 'ab', 'abc'])
  })
})

describe('a simulated connection', () => {
  it('delivers in order, through jitter and a partition that ends', async () => {
    const { time, links, newOwner } = newWorld()
    const socket = Socket.pair(newOwner('near'), newOwner('far'), links)
    const arrivals: Array<{ packet: number, at: number }> = []
    await time.run(async () => {
      time.after(40, () => links.cuts.add(() => true))
      time.after(3_000, () => links.cuts.clear())
      for (let packet = 0; packet < 50; packet++) {
        socket.send(() => arrivals.push({ packet, at: time.now }))
        await time.sleep(1)
      }
      await time.sleep(10_000)
    })
    expect(arrivals.map(({ packet }) => packet)).toEqual([...Array(50).keys()])
    expect(arrivals.filter(({ at }) => at > 40 && at < 3_000)).toEqual([])
  })

  it('is reset by a machine that has forgotten it', async () => {
    const { time, links, newOwner } = newWorld()
    const socket = Socket.pair(newOwner('near'), newOwner('far'), links)
    socket.far.close(new Error('forgotten'))
    await expect(time.run(async () => socket.request(() => {}))).rejects.toThrow('ECONNRESET')
  })
})

describe('a trace', () => {
  it('changes with the time, the text or any byte of an event, however large', () => {
    const digestOf = (at: number, what: string, lastByte: number) => {
      const { time, trace } = newWorld()
      time.now = at
      trace.add('earlier')
      trace.add(what, new Uint8Array(100_000).fill(lastByte, -1))
      return trace.digest()
    }
    expect(digestOf(1, 'a', 0)).toBe(digestOf(1, 'a', 0))
    expect(new Set([digestOf(1, 'a', 0), digestOf(2, 'a', 0), digestOf(1, 'b', 0), digestOf(1, 'a', 1)]).size).toBe(4)
  })
})
