import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect, it } from 'vitest'
import { startNode } from '../support/fixtures.js'

// They import the package by its name, so they run on dist/. The browser example has its test in test/browser,
// and the Helia one in scripts/test-package.js.
const run = async (name: string, ...args: string[]) => (await promisify(execFile)(process.execPath, [`docs/examples/${name}`, ...args], { timeout: 50_000 })).stdout

it('embeds the store in a node', async () => {
  const [address] = (await startNode()).getMultiaddrs()
  expect(await run('embed.js', `${address}`)).toBe('Bob met Alice: true\nHello from an embedded node\nAlice provides it: true\n')
})

it('follows a service', async () => {
  expect(await run('discovery.js')).toBe("[ 'paris.example' ]\n[]\n".repeat(2))
})
