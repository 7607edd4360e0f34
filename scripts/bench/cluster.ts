// npm run bench:cluster [-- --turns 5 --seconds 4 --no-etcd --beside OTHER/dist/cli/main.js]: three daemons through
// HTTP, beside three members of etcd, and beside another build of the daemon if one is named. It needs Linux.
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { hardware, median, table } from '../support/figures.js'
import { memoryMbOf } from '../support/processes.js'
import { ClusterLoad, IN_FLIGHT } from './cluster-load.js'
import { drsCluster, etcdCluster, etcdVersion } from './clusters.js'
import type { Cluster } from './clusters.js'

const COLUMNS = ['puts/s', 'gets/s', 'CPU a put, µs', 'CPU a get, µs', 'peak resident, MB']

interface Entrant {
  name: string
  load: ClusterLoad
  /** Each turn's rates and CPU times, in the order of the columns. */
  turns: number[][]
}

const { values: flags } = parseArgs({
  options: {
    turns: { type: 'string', default: '5' },
    seconds: { type: 'string', default: '4' },
    'no-etcd': { type: 'boolean', default: false },
    beside: { type: 'string' }
  }
})
const [turns, seconds] = [Number(flags.turns), Number(flags.seconds)]
if (!(turns >= 1 && seconds > 0)) throw new Error('--turns and --seconds take numbers above 0')

const directory = await mkdtemp(join(tmpdir(), 'drs-bench-'))
const entrants: Entrant[] = []

function enter (name: string, cluster: Cluster): void {
  entrants.push({ name, load: new ClusterLoad(cluster), turns: [] })
}

async function takeTurn ({ load }: Entrant): Promise<number[]> {
  const [puts, gets] = [await load.puts(seconds), await load.gets(seconds)]
  return [puts.perSecond, gets.perSecond, puts.cpuUs, gets.cpuUs]
}

function figuresOf ({ load, turns }: Entrant): number[] {
  const medians = turns[0].map((_, column) => median(turns.map(turn => turn[column])))
  return [...medians, Math.max(...load.cluster.pids.map(pid => memoryMbOf(pid, 'VmHWM')))]
}

try {
  console.log(`${hardware()}, ${IN_FLIGHT} in flight\n`)
  enter('drs', await drsCluster(join(directory, 'drs')))
  if (flags.beside != null) enter('the other build', await drsCluster(join(directory, 'other'), { main: flags.beside }))
  if (!flags['no-etcd']) {
    const version = etcdVersion()
    if (version == null) console.log("etcd is not installed, so it is left out. Debian's package is etcd-server.\n")
    else enter(`etcd ${version}`, await etcdCluster(join(directory, 'etcd')))
  }

  // The first turn is a warm-up.
  for (const entrant of entrants) await takeTurn(entrant)
  for (let turn = 0; turn < turns; turn++) {
    for (const entrant of entrants) entrant.turns.push(await takeTurn(entrant))
  }

  const figures = entrants.map(figuresOf)
  const rows = entrants.map(({ name }, index) => [name, ...figures[index]])
  const ratios = entrants.map(({ name }, index) => {
    return [`drs to ${name}`, ...figures[0].map((ours, column) => ours / figures[index][column])]
  })
  console.log(table(['', ...COLUMNS], [...rows, ...ratios.slice(1)]))
} finally {
  await Promise.all(entrants.map(async ({ load }) => load.cluster.stop()))
  await rm(directory, { recursive: true, force: true })
}
