import { spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { cp, mkdir } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { tempDirectory } from './support/fixtures.js'

it('says what to run when the compiler is not installed, and spares the last build', async () => {
  const clone = await tempDirectory()
  for (const file of ['package.json', 'scripts/build.js']) await cp(new URL(`../${file}`, import.meta.url), join(clone, file))
  for (const folder of ['src', 'dist']) await mkdir(join(clone, folder))
  const result = spawnSync(process.execPath, ['scripts/build.js', '--if-stale'], { cwd: clone, encoding: 'utf8', env: { ...process.env, NODE_PATH: '' } })
  expect(result).toMatchObject({ status: 1, stderr: expect.stringMatching(/^[^\n]+npm ci[^\n]+\n$/) })
  expect(existsSync(join(clone, 'dist'))).toBe(true)
})
