import { availableParallelism } from 'node:os'
import { setFlagsFromString } from 'node:v8'

const FEW_CORES = 2
// About nine times the default.
const BYTECODE_BEFORE_OPTIMISING = 600_000

/**
 * Node 20 optimises code that is only lukewarm, on threads that it takes to be free. With few cores that is a quarter
 * of a young daemon's CPU time. Code that is really hot is still optimised within moments.
 */
export function tuneEngine (): void {
  // Later versions have a cheaper compiler for such code, and lack the flag.
  if (!process.versions.v8.startsWith('11.') || availableParallelism() > FEW_CORES) return
  setFlagsFromString(`--interrupt-budget=${BYTECODE_BEFORE_OPTIMISING}`)
}
