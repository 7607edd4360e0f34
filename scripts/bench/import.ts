// Times drs import and drs export against real daemons, and checks that the time is linear and the memory flat.
// Usage: npm run bench:import [-- [--csv-only] [SMALL LARGE]]
import { createWriteStream } from 'node:fs'
import { mkdtemp, rm } from 'node:fs/promises'
import { availableParallelism, cpus, tmpdir } from 'node:os'
import { join } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { parseArgs } from 'node:util'
import { drs, startDaemon } from '../../test/support/daemon.js'

const { values: flags, positionals } = parseArgs({ allowPositionals: true, options: { 'csv-only': { type: 'boolean' } } })
const [SMALL = 10_000, LARGE = 100_000] = positionals.map(Number)
const MAX_SLOWDOWN = 1.2
// The same for every size. A process that held on to its rows would run out and crash.
const HEAP_MIB = { command: 48, daemon: 160 }
const VALUE_CHARACTERS = 256

const REPORT_USAGE = 'data:text/javascript,process.on("exit", () => console.error(JSON.stringify(process.resourceUsage())))'
const nodeWith = (heapMib: number) => ({ node: [process.execPath, `--max-old-space-size=${heapMib}`, '--import', REPORT_USAGE] })

function usageOf ({ code, stderr }: { code: number | null, stderr: string }) {
  if (code !== 0) throw new Error(`A process ended with ${code}: ${stderr.slice(-2_000)}`)
  const { maxRSS, userCPUTime, systemCPUTime } = JSON.parse(stderr.trim().split('\n').at(-1)!)
  return { peakMib: Math.round(maxRSS / 1_024), cpuSeconds: (userCPUTime + systemCPUTime) / 1e6 }
}

function* table (rows: number) {
  yield 'key,value,id,expires\n'
  for (let row = 0; row < rows; row++) yield `host-${row},${String(row).padEnd(VALUE_CHARACTERS, '.')},a,7d\n`
}

/** One command, on a daemon that is started for it. `total` names the count that must come to `rows`. */
async function measure (step: string, rows: number, directory: string, args: string[], total: string) {
  const daemon = await startDaemon(directory, [], nodeWith(HEAP_MIB.daemon))
  const start = performance.now()
  const result = await drs([...args, '--dir', directory, '--json'], nodeWith(HEAP_MIB.command))
  const seconds = (performance.now() - start) / 1_000
  const stopped = await daemon.stop()
  const [command, server] = [usageOf(result), usageOf(stopped)]
  if (result.lines()[0][total] !== rows) throw new Error(`${step} of ${rows} gave ${result.stdout}`)
  const rounded = (value: number) => Number(value.toFixed(1))
  return { step, rows, seconds: rounded(seconds), cpuSeconds: rounded(command.cpuSeconds + server.cpuSeconds), commandMib: command.peakMib, daemonMib: server.peakMib }
}

const root = await mkdtemp(join(tmpdir(), 'drs-bench-'))
try {
  const results: Array<Awaited<ReturnType<typeof measure>>> = []
  for (const rows of [SMALL, LARGE]) {
    const [csv, car, first, second] = ['rows.csv', 'backup.car', 'first', 'second'].map(name => join(root, `${rows}-${name}`))
    await pipeline(table(rows), createWriteStream(csv))
    results.push(await measure('import CSV', rows, first, ['import', csv], 'stored'))
    if (flags['csv-only'] === true) continue
    results.push(await measure('export', rows, first, ['export', '--output', car], 'records'))
    results.push(await measure('import CAR', rows, second, ['import', car], 'stored'))
  }
  console.log(`Node ${process.versions.node}, ${availableParallelism()} cores of ${cpus()[0]?.model}`)
  console.table(results)
  const larges = results.splice(results.length / 2)
  for (const [index, small] of results.entries()) {
    const ratio = larges[index].seconds / small.seconds
    const limit = MAX_SLOWDOWN * LARGE / SMALL
    console.log(`${small.step}: ${LARGE} take ${ratio.toFixed(1)} times as long as ${SMALL} (at most ${limit}), and ${(larges[index].cpuSeconds / small.cpuSeconds).toFixed(1)} times the CPU`)
    if (ratio > limit) process.exitCode = 1
  }
} finally {
  await rm(root, { recursive: true, force: true })
}
