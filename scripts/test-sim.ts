// npm run test:sim: the simulator replays exactly, the mixes that the service passes still pass, and each check can fail.
import '../dist/common/polyfill.js'
import { deepEqual, equal, ok } from 'node:assert/strict'
import { randomInt } from 'node:crypto'
import { fileURLToPath } from 'node:url'
import { replayOf } from './sim/flags.js'
import { OF_AUTHORITY, TOLERATED } from './sim/mix.js'
import { PLANTED_BUGS, removePlantedBugs } from './sim/planted-bugs.js'
import { textOf } from './sim/report.js'
import { simulate } from './sim/simulate.js'
import { range } from './support/figures.js'
import { attempt } from './support/run.js'
import { check, interrupted, trial } from './support/trial.js'
import type { MixOptions } from './sim/mix.js'
import type { PlantedBug } from './sim/planted-bugs.js'
import type { Outcome } from './sim/simulate.js'

const MAIN = fileURLToPath(new URL('sim/main.ts', import.meta.url))
const REPLAYED_SEEDS = range(3).map(index => 15 + index)
const FRESH_SEEDS = 2
const MOST_SEEDS_A_BUG = 25

const ALL_TOLERATED: MixOptions = { nodes: 5, faults: TOLERATED }

// A seed draws another mix from another list.
const OPEN = TOLERATED.filter(fault => ![...OF_AUTHORITY, 'revoke'].includes(fault))
const WITH_ROOM = OPEN.filter(fault => fault !== 'quota')

// A change in the service moves a seed's events, so each remark says why its seed was chosen, and may not recur.
const FIXED_SEEDS: Array<{ seeds: number[], mix: MixOptions }> = [
  { seeds: [1, 2], mix: { faults: [] } },
  { seeds: [1, 2], mix: { nodes: 5, faults: ['delay', 'bad-lookups', 'clock-skew'] } },
  // In 19, a node with a full disk forgets what it has yet to hand on.
  { seeds: [19], mix: { nodes: 5, faults: WITH_ROOM } },
  // In 112, a former author learns of a newer record, and its watchers hear of it as expired.
  // In 123, a server is told to forget a peer that it has not missed yet.
  // In 625, a lone server is restored from a backup that it made under another identity.
  { seeds: [112, 123, 625], mix: { faults: WITH_ROOM } },
  // In 1, a new server copies more than a share from one neighbour. In 18, it has no room for a zone.
  { seeds: [1, 18], mix: { nodes: 2, faults: ['replace', 'quota'] } },
  // In 8, a stand-in holds a write for an owner that is full.
  { seeds: [8], mix: { nodes: 4, faults: OPEN, with: ['quota'] } },
  // In 803, a read waits out a partition, for longer than a record has left to live.
  { seeds: [803], mix: { faults: OPEN, with: ['quota'] } },
  { seeds: [1], mix: { nodes: 5, faults: ['partition'], with: ['revoke'] } },
  { seeds: [1], mix: { nodes: 6, faults: ['expulsion', 'lapse'], strangers: 200 } },
  { seeds: [2], mix: { nodes: 5, faults: ['adoption'] } },
  // In 82, a zone's only owner is expelled, and the last copy of a write lies with a server far from it.
  // In 315, the server that is told to forget a peer is no member just then.
  // In 390, the only server queues writes while its certificate has lapsed.
  { seeds: [82, 315, 390], mix: {} }
]

/** The lines that a process of its own prints for some seeds. */
async function linesOf (seed: number, runs: number): Promise<string[]> {
  const flags = ['--seed', `${seed}`, '--runs', `${runs}`, '--nodes', '5', '--json']
  const command = [process.execPath, '--import', 'tsx', MAIN, ...flags]
  const { status, stdout, stderr } = await attempt(command, { signal: interrupted, timeoutMs: 300_000 })
  const lines = stdout.split('\n').slice(0, -1)
  equal(lines.length, runs, stderr)
  const hasViolations = lines.some(line => (JSON.parse(line) as Outcome).violations.length > 0)
  equal(status, hasViolations ? 1 : 0)
  return lines
}

/** The second process starts a seed later, so that nothing left over from an earlier run can matter either. */
async function expectReplay (): Promise<void> {
  const { 0: seed, length: runs } = REPLAYED_SEEDS
  const [first, second] = await Promise.all([linesOf(seed - 1, runs + 1), linesOf(seed, runs)])
  deepEqual(second, first.slice(1))
  const traces = first.map(line => (JSON.parse(line) as Outcome).trace)
  equal(new Set(traces).size, traces.length, 'Two seeds have one trace')
}

async function expectPassing (seed: number, mix: MixOptions): Promise<void> {
  interrupted.throwIfAborted()
  const startedAt = performance.now()
  const outcome = await simulate(seed, mix)
  ok(outcome.violations.length === 0, textOf(outcome, performance.now() - startedAt, replayOf(seed, mix)))
  ok(outcome.counts.acknowledged > 0 && outcome.counts.reads > outcome.counts.failedReads, 'No work was done')
}

async function kindsIn (seed: number, mix: MixOptions): Promise<Set<string>> {
  interrupted.throwIfAborted()
  const { violations } = await simulate(seed, mix)
  return new Set(violations.map(({ kind }) => kind))
}

/** A violation counts only if the same seed does not have it without the bug. */
async function expectFound ({ kinds, mix, plant }: PlantedBug): Promise<void> {
  let missing = kinds
  for (let seed = 1; seed <= MOST_SEEDS_A_BUG && missing.length > 0; seed++) {
    plant()
    const withBug = await kindsIn(seed, mix).finally(removePlantedBugs)
    if (!missing.some(kind => withBug.has(kind))) continue
    const withoutBug = await kindsIn(seed, mix)
    missing = missing.filter(kind => !withBug.has(kind) || withoutBug.has(kind))
  }
  ok(missing.length === 0, `${MOST_SEEDS_A_BUG} seeds did not report ${missing.join(' or ')}`)
}

await trial('simulator', async () => {
  await check('the same seed gives the same trace in another process', expectReplay)
  const fresh = { seeds: range(FRESH_SEEDS).map(() => randomInt(2 ** 31)), mix: ALL_TOLERATED }
  for (const { seeds, mix } of [...FIXED_SEEDS, fresh]) {
    for (const seed of seeds) await check(`${replayOf(seed, mix)} passes`, async () => expectPassing(seed, mix))
  }
  for (const bug of PLANTED_BUGS) {
    await check(`if ${bug.what}, it reports ${bug.kinds.join(', ')}`, async () => expectFound(bug))
  }
  return undefined
})
