// How a run is printed.
import { formatMoment } from '../checker/journal.js'
import { figure, table } from '../support/figures.js'
import { describeMix } from './mix.js'
import { SECOND } from './world/time.js'
import type { Outcome } from './run.js'
import type { Violation } from '../checker/journal.js'

export function speedOf (simulatedMs: number, realMs: number): string {
  return `${figure(simulatedMs / SECOND)} s in ${figure(realMs / SECOND)} s, ${figure(simulatedMs / realMs)} times real time`
}

/** Only the first violation of each kind is told in full. */
export function textOf ({ seed, mix, violations, simulatedMs, figures }: Outcome, realMs: number, replay: string): string {
  const verdict = violations.length === 0 ? 'ok' : 'FAILED'
  const lines = [`${verdict} seed ${seed}: ${describeMix(mix)} (${speedOf(simulatedMs, realMs)})`]
  for (const kind of new Set(violations.map(violation => violation.kind))) {
    const [first, ...more] = violations.filter(violation => violation.kind === kind)
    lines.push('', ...storyOf(seed, first, more.length))
  }
  if (violations.length > 0) lines.push('', `  To see it again: ${replay}`, '')
  if (figures != null) lines.push('', table(['', 'Simulated'], Object.entries(figures)), '')
  return lines.join('\n')
}

function storyOf (seed: number, { kind, at, key, slot, message, history }: Violation, others: number): string[] {
  const place = [key, slot].filter(part => part != null).join(' ')
  const title = `${kind} in seed ${seed} at ${formatMoment(at)}${place === '' ? '' : `, in ${place}`}`
  return [`  ${title}${others === 0 ? '' : `, and in ${others} more slots`}:`, `  ${message}`, ...history.map(line => `    ${line}`)]
}
