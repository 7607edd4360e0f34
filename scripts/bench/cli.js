// Times `drs get` against a running daemon beside `node -e 0`, in turns, so that load falls on both alike.
import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const PAIRS = 30
const MAX_RATIO = 3
const directory = mkdtempSync(join(tmpdir(), 'drs-bench-'))
const drs = (...args) => [fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url)), '--dir', directory, ...args]
const median = numbers => numbers.sort((a, b) => a - b)[numbers.length >> 1]

function time (args) {
  const startedAt = performance.now()
  const { status, stderr } = spawnSync(process.execPath, args)
  if (status !== 0) throw new Error(String(stderr))
  return performance.now() - startedAt
}

const daemon = spawn(process.execPath, drs('daemon', '--json', '--log-level', 'error'), { stdio: ['ignore', 'pipe', 'inherit'] })
const exited = once(daemon, 'exit')
try {
  await Promise.race([once(daemon.stdout, 'data'), exited])
  time(drs('put', 'greeting', 'hello'))
  const pairs = Array.from({ length: PAIRS }, () => [time(['-e', '0']), time(drs('get', 'greeting'))])
  const [bare, get] = [0, 1].map(side => median(pairs.map(pair => pair[side])))
  console.log(`Medians on Node ${process.versions.node}: node -e 0 ${bare.toFixed(0)} ms, drs get ${get.toFixed(0)} ms, ratio ${(get / bare).toFixed(2)} (at most ${MAX_RATIO})`)
  if (get / bare > MAX_RATIO) process.exitCode = 1
} finally {
  daemon.kill()
  await exited
  rmSync(directory, { recursive: true })
}
