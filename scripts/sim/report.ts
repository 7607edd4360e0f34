// How a run is printed.
import { storyOf } from '../checker/journal.js'
import { figure, table } from '../support/figures.js'
import { describeMix } from './mix.js'
import { SECOND } from './world/time.js'
import type { Outcome } from './simulate.js'

export function speedOf (simulatedMs: number, realMs: number): string {
  const times = `${figure(simulatedMs / SECOND)} s in ${figure(realMs / SECOND)} s`
  return `${times}, ${figure(simulatedMs / realMs)} times real time`
}

/** Only the first violation of each kind is told in full. */
export function textOf (outcome: Outcome, realMs: number, replay: string): string {
  const { seed, mix, violations, simulatedMs, figures } = outcome
  const verdict = violations.length === 0 ? 'ok' : 'FAILED'
  const lines = [`${verdict} seed ${seed}: ${describeMix(mix)} (${speedOf(simulatedMs, realMs)})`]
  for (const kind of new Set(violations.map(violation => violation.kind))) {
    const [first, ...more] = violations.filter(violation => violation.kind === kind)
    lines.push('', ...storyOf(first).map(line => `  ${line}`))
    if (more.length > 0) lines.push(`  There are ${more.length + 1} of this kind, and --json has them all.`)
  }
  if (violations.length > 0) lines.push('', `  To see it again: ${replay}`, '')
  if (figures != null) lines.push('', table(['', 'Simulated'], Object.entries(figures)), '')
  return lines.join('\n')
}
