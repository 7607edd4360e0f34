// More calls than three daemons can finish, at a steady rate that does not wait for the answers.
import { ok } from 'node:assert'
import { mkdtemp } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
// The built package, as users get it. tsx wraps every closure in the source, which makes a refusal far dearer.
import { createNode } from 'libp2p-drs'
import { figure, median, range, table, timeEach, timeMs } from '../support/figures.js'
import { memoryMbOf } from '../support/processes.js'
import { meanwhile } from './stage.js'
import type { Stage, Trial } from './stage.js'
import type { Random } from '../support/random.js'
import type { Drs } from 'libp2p-drs'

const MANY_CLIENTS = 24
const MULTIPLES = [1, 3, 10]
const GAUGE_MS = 7_000
const GAUGE_IN_FLIGHT = 192
const PHASE_MS = 21_000
const STEP_MS = 10
const RECOVERY_MS = 5_000
const READS_A_SECOND = 20
const READS_A_SAMPLE = 10
const AUDITED = 300

/** Writes that each have a key of their own, so that what became of one can be told from a read. */
class Ledger {
  readonly acknowledged: number[] = []
  readonly refused: number[] = []
  readonly faults: string[] = []
  private written = 0

  constructor (private readonly stores: Drs[], private readonly random: Random) {}

  async write (): Promise<void> {
    const number = this.written++
    try {
      await this.stores[number % this.stores.length].publish(this.keyOf(number), number)
      this.acknowledged.push(number)
    } catch (error) {
      const { code, message } = error as Error & { code?: string }
      if (code === 'ERR_BUSY') this.refused.push(number)
      else this.faults.push(`a write failed with ${code}: ${message}`)
    }
  }

  /** Reads must get through, and be right. */
  async expect (number: number, isThere: boolean): Promise<void> {
    const [result] = await Promise.allSettled([this.random.pick(this.stores).resolve(this.keyOf(number), { strict: true })])
    if (result.status === 'rejected') this.faults.push(`a read failed with ${result.reason.code}`)
    else if (result.value?.value !== (isThere ? number : undefined)) this.faults.push(`write ${number} is wrongly ${isThere ? 'missing' : 'there'}`)
  }

  async readRecent (): Promise<void> {
    await this.expect(this.random.pick(this.acknowledged.slice(-100)), true)
  }

  async audit (): Promise<void> {
    for (const [numbers, isThere] of [[this.acknowledged, true], [this.refused, false]] as const) {
      await timeEach(Math.min(AUDITED, numbers.length), 8, async () => this.expect(this.random.pick(numbers), isThere))
    }
  }

  private keyOf (number: number): string {
    return `key ${number}`
  }
}

/** Writes a second, from callers that each wait for their answer. */
async function rateOf (ledger: Ledger): Promise<number> {
  const before = ledger.acknowledged.length
  const writers = range(GAUGE_IN_FLIGHT).map(() => async () => ledger.write())
  const spentMs = await timeMs(async () => meanwhile(writers, async () => sleep(GAUGE_MS)))
  return (ledger.acknowledged.length - before) * 1_000 / spentMs
}

async function latencyOf (ledger: Ledger): Promise<number> {
  return median(await timeEach(21, 1, async () => ledger.write()))
}

interface Phase {
  perSecond: number
  peak: number
  completed: number
  refused: number
  readMs: number
  /** For each process, its most in the middle third of the phase and in the last. */
  memoryMb: Array<[number, number]>
  /** From the last offer until no write is waiting. */
  drainMs: number
  /** Of a lone write, before the phase and when the time for recovery is over. */
  latencyMs: [number, number]
}

type Work<Result> = (ledger: Ledger, pids: number[]) => Promise<Result>

/** Capacity is gauged just before and just after, since a machine's speed drifts and a larger store is slower. */
async function offer (ledger: Ledger, multiple: number, pids: number[]): Promise<Phase> {
  const capacity = await rateOf(ledger)
  const perSecond = multiple * capacity
  const normalMs = await latencyOf(ledger)
  const [acknowledged, refused, startedAt] = [ledger.acknowledged.length, ledger.refused.length, performance.now()]
  const thirds = range(3).map(() => pids.map(() => 0))
  const readTimes: number[] = []
  let [writes, reads, open] = [0, 0, 0]
  for (let spentMs = 0; spentMs < PHASE_MS; spentMs = performance.now() - startedAt) {
    for (; writes < perSecond * spentMs / 1_000; writes++, open++) void ledger.write().then(() => open--)
    for (; reads < READS_A_SECOND * spentMs / 1_000; reads++) {
      const askedAt = performance.now()
      void ledger.readRecent().then(() => readTimes.push(performance.now() - askedAt))
      if (reads % READS_A_SAMPLE !== 0) continue
      const peaks = thirds[Math.floor(3 * spentMs / PHASE_MS)]
      pids.forEach((pid, index) => { peaks[index] = Math.max(peaks[index], memoryMbOf(pid, 'VmRSS')) })
    }
    await sleep(STEP_MS)
  }
  const completed = (ledger.acknowledged.length - acknowledged) * 1_000 / (performance.now() - startedAt)
  const drainMs = await timeMs(async () => {
    while (open > 0) await sleep(STEP_MS)
  })
  await sleep(Math.max(0, RECOVERY_MS - drainMs))
  return {
    completed,
    refused: (ledger.refused.length - refused) / writes,
    readMs: median(readTimes),
    memoryMb: pids.map((_, index) => [thirds[1][index], thirds[2][index]]),
    drainMs,
    latencyMs: [normalMs, await latencyOf(ledger)],
    perSecond,
    peak: Math.max(completed, (capacity + await rateOf(ledger)) / 2)
  }
}

/** On daemons of its own, since a store that has grown is slower whatever the load. */
async function onFreshNetwork<Result> (stage: Stage, clients: number, faults: string[], work: Work<Result>): Promise<Result> {
  const { cluster, random, scratch } = stage
  await cluster.grow(3)
  const options = { client: true, bootstrap: cluster.members[0].addresses }
  const nodes = []
  try {
    while (nodes.length < clients) nodes.push(await createNode({ ...options, directory: await mkdtemp(join(scratch, 'client-')) }))
    const ledger = new Ledger(nodes.map(({ services }) => services.drs), random)
    // Warms the code up.
    await rateOf(ledger)
    const result = await work(ledger, [process.pid, ...cluster.members.map(({ child }) => child.pid as number)])
    await ledger.audit()
    faults.push(...new Set(ledger.faults))
    return result
  } finally {
    await Promise.all(nodes.map(async node => node.stop()))
    await cluster.kill(...cluster.members)
  }
}

export const overload: Trial = {
  async run (stage) {
    const rows: Array<Array<string | number>> = []
    const faults: string[] = []
    for (const clients of [1, MANY_CLIENTS]) {
      const phases = []
      for (const multiple of MULTIPLES) {
        phases.push(await onFreshNetwork(stage, clients, faults, async (ledger, pids) => offer(ledger, multiple, pids)))
      }
      phases.forEach(({ perSecond, peak, completed, refused, readMs, memoryMb, drainMs, latencyMs: [before, after] }, index) => {
        const name = `${clients} at ${MULTIPLES[index]} ×, ${figure(perSecond)}/s`
        const memory = memoryMb.map(([middle, last]) => `${figure(middle)} → ${figure(last)}`).join(', ')
        rows.push([name, completed, 100 * completed / peak, 100 * refused, readMs, drainMs, `${figure(before)} / ${figure(after)}`, memory])
        if (completed < 0.8 * peak) faults.push(`${name}: too little was completed`)
        if (memoryMb.some(([middle, last]) => last > 1.25 * middle)) faults.push(`${name}: memory went on growing`)
        if (drainMs > RECOVERY_MS || after > 3 * before + 10) faults.push(`${name}: writes were still slow afterwards`)
      })
    }
    const head = ['clients and offer', 'writes/s', '% of peak', '% busy', 'read p50, ms', 'queue gone, ms', 'write p50 before / after, ms', 'MB: clients, daemons']
    const report = `\n${table(head, rows)}`
    ok(faults.length === 0, `${faults.slice(0, 10).join('\n')}${report}`)
    return report
  }
}
