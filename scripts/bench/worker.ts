// One system in a process of its own, so that no other's garbage or timers count against it.
import { range, timeEach, timeMs } from '../support/figures.js'
import { drs, hyperdht, kadDht, link } from './systems.js'
import type { Forgotten, System } from './systems.js'

export interface Run {
  count: number
  inFlight: number
  roundTripMs?: number
  /** Before each operation. */
  forget?: Forgotten
}

export interface Sample {
  times: number[]
  perSecond: number
  requestsEach: number
  misses: number
}

export type Result = Record<'put' | 'get', Sample>

const [name, directory] = process.argv.slice(2)
const system: System = await (name === 'hyperdht' ? hyperdht() : name === 'kad-dht' ? kadDht() : drs(Number(/\d+/.exec(name)), directory))

async function measure ({ count, inFlight, forget }: Run, operation: (index: number) => Promise<unknown>): Promise<Sample> {
  const requests = system.requests()
  let times: number[] = []
  let misses = 0
  const attempt = async (index: number): Promise<void> => { if (await operation(index).catch(() => false) === false) misses++ }
  const totalMs = await timeMs(async () => {
    if (forget == null) {
      times = await timeEach(count, inFlight, attempt)
    } else {
      for (const index of range(count)) {
        await system.forget?.(forget)
        times.push(await timeMs(async () => attempt(index)))
      }
    }
    await system.settle?.()
  })
  return { times, perSecond: count * 1_000 / totalMs, requestsEach: (system.requests() - requests) / count, misses }
}

async function run (request: Run): Promise<Result> {
  const keys = await Promise.all(range(request.count).map(async () => system.newKey()))
  link.roundTripMs = request.roundTripMs ?? 0
  const result = { put: await measure(request, async index => system.put(keys[index])), get: await measure(request, async index => system.get(keys[index])) }
  // The next run is a warm one, and must not pay for the regions that this one forgot.
  if (request.forget != null) await run({ count: 32, inFlight: 1 })
  return result
}

process.on('message', (request: Run) => void run(request).then(result => process.send?.(result)))
process.on('disconnect', () => void system.stop().finally(() => process.exit()))
process.send?.('ready')
