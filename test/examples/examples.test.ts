import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect, it } from 'vitest'

// They import the package by its name, so they run on dist/. The browser example has its test in test/browser.
const run = async (name: string) => (await promisify(execFile)(process.execPath, [`docs/examples/${name}`], { timeout: 50_000 })).stdout

it('embeds the store in a node', async () => {
  expect(await run('embed.js')).toBe('Hello from an embedded node\n')
})

it('follows a service', async () => {
  expect(await run('discovery.js')).toBe("[ 'paris.example' ]\n[]\n".repeat(2))
})
