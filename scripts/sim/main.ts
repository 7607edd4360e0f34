// npm run sim: the real service on virtual time, under seeded faults. docs/simulator.md describes it.
import '../../dist/common/polyfill.js'
import { parseFlags, replayOf } from './flags.js'
import { MAX_SERVERS } from './mix.js'
import { speedOf, textOf } from './report.js'
import { simulate } from './simulate.js'

const flags = parseFlags()
const { nodes, runs, json: isJson = false } = flags
const onLine = flags.verbose === true ? console.error : undefined
const totals = { failed: 0, simulatedMs: 0, realMs: 0 }

// A reader that has had enough, as `head` has, ends the runs.
process.stdout.on('error', () => process.exit(totals.failed === 0 ? 0 : 1))
if (nodes != null && nodes > MAX_SERVERS) console.error('A large network takes minutes. --verbose shows its progress.')

for (let seed = flags.seed; seed < flags.seed + runs; seed++) {
  const startedAt = performance.now()
  const outcome = await simulate(seed, { ...flags, onLine })
  const realMs = performance.now() - startedAt
  totals.failed += Number(outcome.violations.length > 0)
  totals.simulatedMs += outcome.simulatedMs
  totals.realMs += realMs
  // The JSON has no real time in it, so that two runs of a seed print the same line.
  console.log(isJson ? JSON.stringify(outcome) : textOf(outcome, realMs, replayOf(seed, flags)))
}

const tell = isJson ? console.error : console.log
tell(`Simulated ${speedOf(totals.simulatedMs, totals.realMs)}.`)
tell(`sim: ${runs - totals.failed} passed, ${totals.failed} failed`)
process.exitCode = totals.failed === 0 ? 0 : 1
