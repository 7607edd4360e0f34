// V8's defaults suit a browser's tab on a large machine. These flags are among those that it reads again as it runs.
import { availableParallelism } from 'node:os'
import { PerformanceObserver } from 'node:perf_hooks'
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8'

const HEAP_GROWTH_PERCENT = 40
const YOUNG_GENERATION_BYTES = 8 * 2 ** 20
const FEW_CORES = 2
// The bytes of bytecode that a function runs between V8's looks at it.
const USUAL_BUDGET = 67_584
const EARLY_BUDGET = 600_000
// About three times what starting takes.
const EARLY_CPU_MS = 3_000

export function tuneEngine (): void {
  limitOldGeneration()
  limitYoungGeneration()
  optimiseLater()
}

/** Collections follow the work, so unlike a timer this neither wakes an idle daemon nor lags behind a busy one. */
function afterEachCollection (callback: () => void): PerformanceObserver {
  const observer = new PerformanceObserver(callback)
  observer.observe({ entryTypes: ['gc'] })
  return observer
}

/** Whoever starts Node with a flag of their own has the last word. */
function isGiven (flag: RegExp): boolean {
  return flag.test([...process.execArgv, process.env.NODE_OPTIONS].join(' ').replaceAll('_', '-'))
}

/** Left alone, the heap grows to four times what is alive before it is collected. */
function limitOldGeneration (): void {
  if (!isGiven(/--heap-growing-percent/)) setFlagsFromString(`--heap-growing-percent=${HEAP_GROWTH_PERCENT}`)
}

/**
 * Any load takes the young generation to 32 MB or more. Its limit is fixed before any of our code runs, so this
 * turns its growth off when it is large enough, and on again when it has shrunk.
 */
function limitYoungGeneration (): void {
  if (isGiven(/semi-space/)) return
  let mayGrow = true
  afterEachCollection(() => {
    const young = getHeapSpaceStatistics().find(({ space_name: name }) => name === 'new_space')
    const isSmall = young == null || young.space_size < YOUNG_GENERATION_BYTES
    if (isSmall === mayGrow) return
    mayGrow = isSmall
    setFlagsFromString(`--semi-space-growth-factor=${mayGrow ? 2 : 1}`)
  })
}

/**
 * Node 20 optimises code that is only lukewarm, on threads that it takes to be free. With few cores that is a quarter
 * of a young daemon's CPU time. Once it has had real work, waiting would cost more than compiling does.
 */
function optimiseLater (): void {
  // Later versions have a cheaper compiler for such code, and lack the flag.
  if (!process.versions.v8.startsWith('11.') || availableParallelism() > FEW_CORES) return
  setFlagsFromString(`--interrupt-budget=${EARLY_BUDGET}`)
  const observer = afterEachCollection(() => {
    if (process.cpuUsage().user < EARLY_CPU_MS * 1_000) return
    setFlagsFromString(`--interrupt-budget=${USUAL_BUDGET}`)
    observer.disconnect()
  })
}
