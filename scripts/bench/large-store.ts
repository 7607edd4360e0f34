// npm run bench:store [-- --keep DIR]: one daemon at 1,000,000 records against one at 100,000, and the time of `drs get`.
import { spawnSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'
import { mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { createNode } from 'libp2p-drs'
import { connect } from '../../src/cli/connect.js'
import { MAIN, startDaemon } from '../../test/support/daemon.js'
import { figure, hardware, median, range, table, timeEach, timeMs } from '../support/figures.js'
import { Random } from '../support/random.js'

const SIZES = [100_000, 1_000_000]
const REPEATS = 3
const OPERATIONS = 3_000
const value = new Uint8Array(256)

const { values: { keep, fill: fillOnly } } = parseArgs({ options: { keep: { type: 'string' }, fill: { type: 'boolean' } } })
const root = keep ?? await mkdtemp(join(tmpdir(), 'drs-bench-'))
const random = new Random('large store')

async function fill (directory: string, size: number): Promise<void> {
  if (existsSync(`${directory}.filled`)) return
  console.error(`Writing ${size} records`)
  const node = await createNode({ directory, timeoutMs: 600_000 })
  await timeEach(size, 512, async index => node.services.drs.publish(`key ${index}`, value, { expiresInMs: Infinity }))
  await node.stop()
  await writeFile(`${directory}.filled`, '')
}

async function measure (directory: string, size: number): Promise<number[]> {
  const start = performance.now()
  const daemon = await startDaemon(directory)
  const startMs = performance.now() - start
  try {
    const client = await connect(directory)
    const gets = await timeEach(OPERATIONS, 1, async () => {
      const found = []
      for await (const record of client.get(`key ${random.below(size)}`)) found.push(record)
      if (found.length !== 1) throw new Error('A record is missing')
    })
    const puts = await timeEach(OPERATIONS, 1, async index => client.publish({ key: `new ${start} ${index}`, value }))
    const peakKb = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${daemon.child.pid}/status`, 'utf8'))?.[1])

    const command = async (...args: string[]): Promise<number> => timeMs(async () => {
      if (spawnSync(process.execPath, args).status !== 0) throw new Error(`node ${args.join(' ')} failed`)
    })
    const [bare, cli]: number[][] = [[], []]
    for (const index of range(15)) {
      bare.push(await command('-e', '0'))
      cli.push(await command(MAIN, 'get', `key ${index}`, '--dir', directory))
    }
    return [startMs, median(gets), median(puts), peakKb * 1.024 / 1_000, median(cli), median(bare)]
  } finally {
    await daemon.stop()
  }
}

try {
  for (const size of SIZES) await fill(join(root, `${size}`), size)
  if (fillOnly !== true) {
    const runs: number[][][] = SIZES.map(() => [])
    for (let repeat = 0; repeat < REPEATS; repeat++) {
      for (const [index, size] of SIZES.entries()) runs[index].push(await measure(join(root, `${size}`), size))
    }
    const [small, large] = runs.map(rows => rows[0].map((_, column) => median(rows.map(row => row[column]))))
    console.log(`${hardware()}\n`)
    console.log(table(['', ...SIZES.map(figure), 'Ratio'], ['start-up, ms', 'get p50, ms', 'put p50, ms', 'peak resident, MB'].map((name, row) => [name, small[row], large[row], large[row] / small[row]])))
    console.log(`\ndrs get: ${figure(large[4])} ms; node -e 0: ${figure(large[5])} ms; ratio ${figure(large[4] / large[5])}`)
  }
} finally {
  if (keep == null) await rm(root, { recursive: true, force: true })
}
