// npm run bench:store [-- --keep DIR]: one daemon at 1,000,000 records against one at 100,000.
import { existsSync } from 'node:fs'
import { mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { createNode } from 'libp2p-drs'
import { connect } from '../../src/cli/connect.js'
import { startDaemon } from '../../test/support/daemon.js'
import { figure, hardware, median, table, timeEach } from '../support/figures.js'
import { memoryMbOf } from '../support/processes.js'
import { Random } from '../support/random.js'

const SIZES = [100_000, 1_000_000]
const REPEATS = 3
const OPERATIONS = 3_000
const value = new Uint8Array(256)

const { values: { keep } } = parseArgs({ options: { keep: { type: 'string' } } })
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
    return [startMs, median(gets), median(puts), memoryMbOf(daemon.child.pid as number, 'VmHWM')]
  } finally {
    await daemon.stop()
  }
}

try {
  for (const size of SIZES) await fill(join(root, `${size}`), size)
  const runs: number[][][] = SIZES.map(() => [])
  for (let repeat = 0; repeat < REPEATS; repeat++) {
    for (const [index, size] of SIZES.entries()) runs[index].push(await measure(join(root, `${size}`), size))
  }
  const [small, large] = runs.map(rows => rows[0].map((_, column) => median(rows.map(row => row[column]))))
  console.log(`${hardware()}\n`)
  console.log(table(['', ...SIZES.map(figure), 'Ratio'], ['start-up, ms', 'get p50, ms', 'put p50, ms', 'peak resident, MB'].map((name, row) => [name, small[row], large[row], large[row] / small[row]])))
} finally {
  if (keep == null) await rm(root, { recursive: true, force: true })
}
