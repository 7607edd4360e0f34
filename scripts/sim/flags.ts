// The command line of npm run sim.
import { Command, InvalidArgumentError } from 'commander'
import { FAULTS, MAX_SERVERS, TOLERATED } from './mix.js'
import type { Fault, MixOptions } from './mix.js'

export interface Flags extends MixOptions {
  seed: number
  runs: number
  json?: boolean
  verbose?: boolean
}

const COMMAND = 'npm run sim --'
const USAGE_STATUS = 2
const CHOICES = `Give only "none", only "tolerated", or some of ${FAULTS.join()}.`

function wholeNumberFrom (least: number): (text: string) => number {
  return text => {
    if (/^\d{1,15}$/.test(text) && Number(text) >= least) return Number(text)
    throw new InvalidArgumentError(`Give a whole number from ${least}.`)
  }
}

function faultsIn (text: string): Fault[] {
  if (text === 'tolerated') return TOLERATED
  const names = text === 'none' ? [] : text.split(',').map(name => name.trim())
  const unknown = names.find(name => !FAULTS.includes(name as Fault))
  if (unknown == null) return FAULTS.filter(fault => names.includes(fault))
  throw new InvalidArgumentError(`There is no fault "${unknown}". ${CHOICES}`)
}

export function parseFlags (): Flags {
  return new Command(COMMAND)
    .description('Runs the service on simulated time, networks and disks. Exits with 1 if any run breaks a promise.')
    .option('--seed <N>', 'the first seed', wholeNumberFrom(0), 1)
    .option('--runs <N>', 'how many seeds to run, from that one upwards', wholeNumberFrom(1), 1)
    .option('--nodes <N>', `the servers at the start; above ${MAX_SERVERS}, ten minutes of churn`, wholeNumberFrom(1))
    .option('--faults <KINDS>', `none, tolerated, or some of: ${FAULTS.join(', ')}`, faultsIn)
    .option('--with <KINDS>', 'kinds of fault that every run has besides', faultsIn)
    .option('--without <KINDS>', 'kinds of fault that no run has', faultsIn)
    .option('--strangers <N>', 'uncertified nodes that surround a key and hide its records', wholeNumberFrom(1))
    .option('--open', 'leave the authority out, to see what strangers do then')
    .option('--json', 'print one line of JSON for each run')
    .option('--verbose', 'print every call, fault and logged error to standard error')
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : USAGE_STATUS))
    .parse()
    .opts<Flags>()
}

/** The command that runs one seed again. */
export function replayOf (seed: number, options: MixOptions): string {
  const { nodes, faults, with: besides = [], without = [], strangers, open } = options
  const words = [COMMAND, '--seed', seed]
  if (nodes != null) words.push('--nodes', nodes)
  if (faults != null) words.push('--faults', faults.join() === TOLERATED.join() ? 'tolerated' : faults.join() || 'none')
  if (besides.length > 0) words.push('--with', besides.join())
  if (without.length > 0) words.push('--without', without.join())
  if (strangers != null) words.push('--strangers', strangers)
  if (open === true) words.push('--open')
  return words.join(' ')
}
