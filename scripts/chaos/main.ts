// npm run chaos -- [TRIAL…] [--short] [--seed N] [--no-repair] [--logs DIR]
// Drives real daemons through faults, logs every acknowledgement, and checks the history. docs/reliability.md has the trials.
import '../../src/common/polyfill.js'
import { rejects } from 'node:assert'
import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { enter, isIsolated, isolate } from '../support/namespace.js'
import { Random } from '../support/random.js'
import { check, eventually, trial } from '../support/trial.js'
import { freezeQuarter, killThird, mixed, oldDisk, replaceAll } from './churn.js'
import { manyClients } from './clients.js'
import { Cluster } from './cluster.js'
import { fullDisk, killDuringWrites } from './disk.js'
import { BrokenPromise, History } from './history.js'
import { flood, idleTraffic } from './load.js'
import { overload } from './overload.js'
import { pauses, scaleOut, shortAbsence } from './owners.js'
import { partition } from './partition.js'
import type { Stage, Trial } from './stage.js'

const { values: options, positionals } = parseArgs({
  allowPositionals: true,
  options: { short: { type: 'boolean' }, seed: { type: 'string', default: '1' }, 'no-repair': { type: 'boolean' }, logs: { type: 'string', default: join(tmpdir(), 'drs-chaos-logs') } }
})

/** The harness must be able to fail: the same trial with repair off has to be reported as loss. */
function expectingLoss ({ flags = [], run }: Trial): Trial {
  return {
    flags: [...flags, '--no-repair'],
    async run (stage) {
      const isLoss = (error: unknown): boolean => error instanceof BrokenPromise && error.violations.some(({ kind }) => kind === 'false-empty')
      await rejects(run(stage), isLoss, 'No loss was reported')
      return `with repair off, ${stage.history.counts.wrongReads} reads were reported as loss`
    }
  }
}

// With two copies, a replacement must wait for the last one to be mended.
const mended = async ({ cluster, history }: Stage): Promise<unknown> => eventually(async () => history.expectFullStrength(cluster.members, 2), 30_000)
const withoutRepair = expectingLoss(replaceAll(3, 100, 2))
const TRIALS: Record<string, Trial> = options.short === true
  ? { kill: killDuringWrites(3), mixed: mixed(5, 3), replace: replaceAll(3, 100, 2, mended), 'without-repair': withoutRepair }
  : {
      kill: killDuringWrites(50),
      'full-disk': fullDisk,
      mixed: mixed(6, 20),
      replace: replaceAll(24, 2_000, 8),
      'without-repair': withoutRepair,
      'kill-third': killThird,
      freeze: freezeQuarter,
      pauses: pauses(6, 10),
      'short-absence': shortAbsence,
      'scale-out': scaleOut,
      overload,
      partition,
      'old-disk': oldDisk,
      flood,
      clients: manyClients,
      idle: idleTraffic
    }

async function perform (name: string): Promise<void> {
  const { flags = [], run } = TRIALS[name]
  const scratch = await mkdtemp(join(tmpdir(), 'drs-chaos-'))
  const cluster = new Cluster(scratch, options['no-repair'] === true ? [...flags, '--no-repair'] : flags)
  const log = join(options.logs, `${name}.jsonl`)
  await writeFile(log, '')
  try {
    console.log(`   ${await run({ cluster, history: new History(log), random: new Random(`${options.seed}/${name}`), scratch })}`)
  } finally {
    await cluster.kill(...cluster.members)
    await rm(scratch, { recursive: true, force: true })
  }
}

await trial('chaos', async () => {
  const names = positionals.length > 0 ? positionals : Object.keys(TRIALS)
  const unknown = names.find(name => !Object.hasOwn(TRIALS, name))
  if (unknown != null) throw new Error(`There is no trial "${unknown}"; choose from ${Object.keys(TRIALS).join(', ')}`)
  if (names.some(name => TRIALS[name].needsNamespace)) {
    if (!isIsolated()) return isolate()
    await enter()
  }
  await mkdir(options.logs, { recursive: true })
  console.log(`Seed ${options.seed}. The histories are in ${options.logs}`)
  for (const name of names) await check(name, async () => perform(name))
  return undefined
})
