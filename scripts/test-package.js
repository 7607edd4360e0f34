// Installs the package as its users do, from the tarball and from a git URL (the last commit), and uses it there.
import assert from 'node:assert/strict'
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { promisify } from 'node:util'

const root = fileURLToPath(new URL('..', import.meta.url))
const scratch = mkdtempSync(join(tmpdir(), 'drs-package-'))
const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
// `npm run` passes on this project's settings, which a user's empty folder would not have.
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(DRS_|npm_(package|lifecycle|command|config_(local_prefix|allow_scripts|omit_lockfile)))/.test(name)))
const run = async (cwd, command, ...args) => (await promisify(execFile)(command, args, { cwd, env, timeout: 900_000 })).stdout

const LIBRARY_USE = `
import { createNode } from 'libp2p-drs'
import { createTestnet } from 'libp2p-drs/testnet'

const { nodes, stop } = await createTestnet({ size: 2 })
const reader = await createNode({ client: true, bootstrap: nodes[1].getMultiaddrs() })
await nodes[0].services.drs.publish('greeting', 'from the library')
console.log((await reader.services.drs.resolve('greeting'))?.value)
await reader.stop()
await stop()
`

async function useCommand (folder) {
  const drs = join(folder, 'node_modules', '.bin', 'drs')
  assert.equal((await run(folder, drs, '--version')).trim(), manifest.version)
  const daemon = spawn(drs, ['daemon', '--dir', 'data', '--json', '--log-level', 'warn'], { cwd: folder, env, stdio: ['ignore', 'pipe', 'inherit'] })
  const exited = once(daemon, 'exit')
  try {
    const [ready] = await Promise.race([once(daemon.stdout, 'data'), exited.then(() => assert.fail('the daemon did not start'))])
    await run(folder, drs, 'put', 'greeting', 'from the command', '--dir', 'data')
    assert.equal(await run(folder, drs, 'get', 'greeting', '--raw', '--dir', 'data'), 'from the command')
    assert.match(await (await fetch(JSON.parse(ready).api)).text(), /<html/i, 'the dashboard is not in the package')
  } finally {
    daemon.kill()
  }
  assert.deepEqual(await exited, [0, null])
}

async function useLibrary (folder) {
  writeFileSync(join(folder, 'use.mjs'), LIBRARY_USE)
  assert.equal(await run(folder, process.execPath, 'use.mjs'), 'from the library\n')
  // Each in a process of its own, where no other has loaded the polyfill, and with no dev dependency to lean on.
  for (const path of Object.keys(manifest.exports).filter(path => !path.endsWith('.json'))) {
    await run(folder, process.execPath, '--input-type=module', '--eval', `import '${manifest.name}${path.slice(1)}'`)
  }
}

async function tryInstall (name, source) {
  const startedAt = Date.now()
  const folder = join(scratch, name)
  mkdirSync(folder)
  await run(folder, 'npm', 'install', '--prefix', folder, '--prefer-offline', '--no-audit', '--no-fund', source)
  await useCommand(folder)
  await useLibrary(folder)
  console.log(`ok: ${name} installs, and the command and the import each put and get (${Math.round((Date.now() - startedAt) / 1_000)} s)`)
}

try {
  await run(root, 'npm', 'pack', '--pack-destination', scratch)
  const tarball = join(scratch, `${manifest.name}-${manifest.version}.tgz`)
  await run(root, 'npx', '--no', '--', 'publint', '--strict', tarball)
  console.log('ok: publint finds nothing')
  // Both must have ended before their folders go.
  const results = await Promise.allSettled([tryInstall('tarball', tarball), tryInstall('git', `git+${pathToFileURL(root).href.replace(/\/$/, '')}`)])
  for (const { status, reason } of results) if (status === 'rejected') throw reason
} catch (error) {
  console.error(`${error.message}\n${error.stdout ?? ''}`)
  process.exitCode = 1
} finally {
  rmSync(scratch, { recursive: true, force: true })
}
