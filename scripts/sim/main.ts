// npm run sim: the real service on virtual time, under seeded faults. docs/simulator.md describes it.
import '../../dist/common/polyfill.js'
import { Command, InvalidArgumentError } from 'commander'
import { FAULTS, MAX_SERVERS } from './mix.js'
import { speedOf, textOf } from './report.js'
import { simulate } from './run.js'
import type { Fault } from './mix.js'

interface Flags {
  seed: number
  runs: number
  nodes?: number
  faults?: Fault[]
  json?: boolean
  verbose?: boolean
}

const USAGE_STATUS = 2

const wholeNumberFrom = (least: number) => (text: string): number => {
  if (!/^\d{1,15}$/.test(text) || Number(text) < least) throw new InvalidArgumentError(`Give a whole number from ${least}.`)
  return Number(text)
}

function faultsIn (text: string): Fault[] {
  const names = text === 'none' ? [] : text.split(',').map(name => name.trim())
  const unknown = names.find(name => !FAULTS.includes(name as Fault))
  if (unknown != null) throw new InvalidArgumentError(`There is no fault "${unknown}"; give none, or some of ${FAULTS.join(',')}.`)
  return FAULTS.filter(fault => names.includes(fault))
}

const flags = new Command('npm run sim --')
  .description('Runs the service on simulated time, networks and disks. Exits with 1 if any run breaks a promise.')
  .option('--seed <N>', 'the first seed', wholeNumberFrom(0), 1)
  .option('--runs <N>', 'how many seeds to run, from that one upwards', wholeNumberFrom(1), 1)
  .option('--nodes <N>', `the number of servers at the start; above ${MAX_SERVERS}, ten minutes of churn`, wholeNumberFrom(1))
  .option('--faults <KINDS>', `draw only from these, or none: ${FAULTS.join(', ')}`, faultsIn)
  .option('--json', 'print one line of JSON for each run')
  .option('--verbose', 'print every call and fault to standard error')
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : USAGE_STATUS))
  .parse()
  .opts<Flags>()

const { nodes, faults } = flags
const onLine = flags.verbose === true ? (line: string) => console.error(line) : undefined
const sameOptions = `${nodes == null ? '' : ` --nodes ${nodes}`}${faults == null ? '' : ` --faults ${faults.join() || 'none'}`}`
const totals = { failed: 0, simulatedMs: 0, realMs: 0 }

for (let seed = flags.seed; seed < flags.seed + flags.runs; seed++) {
  const startedAt = performance.now()
  const outcome = await simulate(seed, { nodes, faults, onLine })
  const realMs = performance.now() - startedAt
  totals.failed += Number(outcome.violations.length > 0)
  totals.simulatedMs += outcome.simulatedMs
  totals.realMs += realMs
  // The JSON has no real time in it, so that two runs of a seed print the same line.
  console.log(flags.json === true ? JSON.stringify(outcome) : textOf(outcome, realMs, `npm run sim -- --seed ${seed}${sameOptions}`))
}

const summary = `Simulated ${speedOf(totals.simulatedMs, totals.realMs)}.\nsim: ${flags.runs - totals.failed} passed, ${totals.failed} failed`
if (flags.json === true) console.error(summary)
else console.log(summary)
process.exitCode = totals.failed === 0 ? 0 : 1
