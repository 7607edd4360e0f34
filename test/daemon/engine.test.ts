import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect, it } from 'vitest'

const ENGINE = new URL('../../dist/daemon/engine.js', import.meta.url).href

// Garbage that lives through a collection or two is what makes the young generation grow.
const PROGRAM = `
  import { setImmediate } from 'node:timers/promises'
  import { getHeapSpaceStatistics } from 'node:v8'
  import { tuneEngine } from '${ENGINE}'
  tuneEngine()
  const kept = []
  let most = 0
  for (let turn = 0; turn < 1_500; turn++) {
    kept[turn % 100] = Array.from({ length: 2_000 }, (_, index) => ({ index }))
    most = Math.max(most, getHeapSpaceStatistics().find(space => space.space_name === 'new_space').space_size)
    await setImmediate()
  }
  console.log(most / 2 ** 20)
`

async function youngMibWith (...flags: string[]) {
  const { stdout, stderr } = await promisify(execFile)(process.execPath, [...flags, '--input-type=module', '-e', PROGRAM])
  expect(stderr).toBe('')
  return Number(stdout)
}

it('keeps the young generation small, unless a flag says how large it may be', async () => {
  expect(await youngMibWith()).toBeLessThanOrEqual(16)
  expect(await youngMibWith('--max-semi-space-size=16')).toBeGreaterThan(16)
})
