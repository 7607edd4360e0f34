// A setting that nothing would read is refused, with the name that was likely meant.
import { quote } from '../common/errors.js'
import { editDistance } from '../common/spelling.js'
import { SETTING_NAMES, variableOf } from './config-table.js'
import { usageError } from '../files/errors.js'
import type { DrsError } from '../common/errors.js'

const TEST_VARIABLE = /^DRS_(VECTORS_DIR$|TEST_)/
// Kubernetes sets these in every pod beside a service named drs.
const SERVICE_LINK = /^\w+(_SERVICE_(HOST|PORT\w*)=|_PORT_\d+_(TCP|UDP)\w*=|_PORT=(tcp|udp):\/\/)/

export function checkVariables (environment: NodeJS.ProcessEnv): void {
  const known = ['dir', ...SETTING_NAMES].map(variableOf)
  for (const [name, value] of Object.entries(environment)) {
    if (!name.startsWith('DRS_') || known.includes(name)) continue
    const isMeantForOthers = TEST_VARIABLE.test(name) || SERVICE_LINK.test(`${name}=${value}`)
    if (!isMeantForOthers) throw unknownSetting(name, 'in the environment', known)
  }
}

export function unknownSetting (name: string, place: string, known: string[]): DrsError {
  if (name === 'limits') return usageError(`There is no setting "limits" ${place}; give each limit by its own name`)
  if (name === 'DRS_SIGNER') return usageError(`There is no setting ${quote(name)} ${place}; give --signer instead`)
  const meant = likelyMeant(name, known)
  const advice = meant == null ? 'remove it, or see drs daemon --help' : `did you mean ${meant}?`
  return usageError(`There is no setting ${quote(name)} ${place}; ${advice}`)
}

/** A name that is a few slips away, or else one that is part of what was typed, or has it as a part. */
function likelyMeant (name: string, known: string[]): string | undefined {
  const plain = (text: string): string => text.slice(0, 64).toLowerCase().replace(/^drs_|[^a-z]/g, '')
  const typed = plain(name)
  const [nearest] = known
    .map(other => ({ other, edits: editDistance(typed, plain(other)) }))
    .sort((a, b) => a.edits - b.edits)
  if (nearest.edits <= Math.max(1, typed.length / 3)) return nearest.other
  return known.find(other => typed.includes(plain(other)) || (typed.length > 3 && plain(other).includes(typed)))
}
