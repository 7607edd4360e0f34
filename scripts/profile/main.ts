// npm run profile: runs a workload under V8's CPU profiler, or takes saved profiles, and says where the time went.
import { mkdir, mkdtemp, readFile, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'
import { parseArgs } from 'node:util'
import { table } from '../support/figures.js'
import { KIND_NAMES, summarise } from './summary.js'
import { WORKLOADS } from './workloads.js'
import type { Shares } from './summary.js'

const EXTENSION = '.cpuprofile'
const USAGE = `Usage: npm run profile -- ${Object.keys(WORKLOADS).join('|')}|FILE${EXTENSION}... [flags]

  --replicas N  for key and peers (8)
  --seconds N   of each phase of cluster and peers (5)
  --out DIR     where the profiles are saved (a new temporary folder)
  --top N       functions to list (20)
  --total       ranks functions by their time with all that they call`

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    replicas: { type: 'string', default: '8' },
    seconds: { type: 'string', default: '5' },
    out: { type: 'string' },
    top: { type: 'string', default: '20' },
    total: { type: 'boolean', default: false }
  }
})

/** Resolves with the paths of its profiles. */
async function run (workload: string): Promise<string[]> {
  const out = flags.out ?? await mkdtemp(join(tmpdir(), 'drs-profiles-'))
  await mkdir(out, { recursive: true })
  const paths: string[] = []
  const pathFor = (phase: string): string => {
    const path = join(out, `${workload}-${phase}${EXTENSION}`)
    paths.push(path)
    return path
  }
  const directory = await mkdtemp(join(tmpdir(), 'drs-bench-'))
  try {
    await WORKLOADS[workload]({ directory, replicas: Number(flags.replicas), seconds: Number(flags.seconds), pathFor })
  } finally {
    await rm(directory, { recursive: true, force: true })
  }
  return paths
}

const percent = (shares: Shares, name: string): string => `${(100 * (shares.get(name) ?? 0)).toFixed(1)}%`

async function report (paths: string[]): Promise<void> {
  const summaries = await Promise.all(paths.map(async path => summarise(JSON.parse(await readFile(path, 'utf8')))))
  const kindRows = KIND_NAMES.map(kind => [kind, ...summaries.map(({ kinds }) => percent(kinds, kind))])
  console.log(table(['Share of', ...paths.map(path => basename(path, EXTENSION))], kindRows))
  for (const [index, { own, total }] of summaries.entries()) {
    const ranked = [...flags.total ? total : own].sort(([, a], [, b]) => b - a).slice(0, Number(flags.top))
    const rows = ranked.map(([name]) => [percent(own, name), percent(total, name), name])
    console.log(`\n${paths[index]}\n\n${table(['Own', 'Total', 'Function'], rows)}`)
  }
}

if (positionals.length === 1 && Object.hasOwn(WORKLOADS, positionals[0])) {
  await report(await run(positionals[0]))
} else if (positionals.length > 0 && positionals.every(path => path.endsWith(EXTENSION))) {
  await report(positionals)
} else {
  console.error(USAGE)
  process.exitCode = 2
}
