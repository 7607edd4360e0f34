// Sets the scene for one seed, plays it, and gathers what came of it.
import { inspect } from 'node:util'
import { Checker } from '../checker/checker.js'
import { Journal, formatLine, placeOf } from '../checker/journal.js'
import { Random } from '../support/random.js'
import { Authority } from './authority.js'
import { Cluster, newKey } from './cluster.js'
import { drawMix } from './mix.js'
import { Run } from './run.js'
import { SIGNERS, Slots } from './slots.js'
import { Links } from './world/links.js'
import { VirtualTime } from './world/time.js'
import { Trace } from './world/trace.js'
import type { Figures } from './meter.js'
import type { Mix, MixOptions } from './mix.js'
import type { Violation } from '../checker/journal.js'

export interface RunOptions extends MixOptions {
  /** Given each line of the journal as it happens, and each error that a node logs. */
  onLine?(line: string): void
}

export interface Outcome {
  seed: number
  trace: string
  violations: Violation[]
  mix: Mix
  counts: Checker['counts']
  simulatedMs: number
  /** For a large network. */
  figures?: Figures
}

/** The kinds of error that no fault can excuse. */
const isBug = (error: unknown): boolean => [TypeError, RangeError, ReferenceError].some(kind => error instanceof kind)

export async function simulate (seed: number, options: RunOptions = {}): Promise<Outcome> {
  const random = new Random(`${seed}`)
  const mix = drawMix(random.fork('mix'), options)
  const reportBug = (error: unknown): void => journal.report({ kind: 'bug', message: inspect(error) })
  const time = new VirtualTime(reportBug)
  const trace = new Trace(time)
  const journal = new Journal(() => time.now, ({ at, text, key, slot }) => {
    const placed = key == null ? text : `${text} (${placeOf(key, slot)})`
    trace.add(placed)
    options.onLine?.(formatLine({ at, text: placed }))
  })
  const onLogged = (node: string, error: unknown): void => {
    if (isBug(error)) reportBug(error)
    if (error instanceof Error) options.onLine?.(formatLine({ at: time.now, text: `${node} logs: ${error.message}` }))
  }
  const links = new Links(time, random.fork('links'), trace, mix.link)
  const signers = await Promise.all(SIGNERS.map(async name => newKey(random.fork(name))))
  const nodeOptions = { replicas: mix.replicas, limits: mix.limits, keys: () => signers }
  const authority = new Authority(await newKey(random.fork('authority')), mix, time)
  const cluster = new Cluster(links, random.fork('cluster'), nodeOptions, authority, onLogged)
  const slots = new Slots(mix, signers, random.fork('slots'))
  const checker = new Checker(journal)

  const run = new Run({ mix, time, links, authority, cluster, slots, journal, checker }, random)
  await time.run(async () => run.play().catch(reportBug))
  const [{ violations }, { counts }, { figures }] = [journal, checker, run]
  return { seed, trace: trace.digest(), violations, mix, counts, simulatedMs: Math.round(time.now), figures }
}
