// Installs the package as its users do, from the tarball and from a git URL (the last commit), and uses it there.
import assert from 'node:assert/strict'
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { promisify } from 'node:util'

const root = fileURLToPath(new URL('..', import.meta.url))
const scratch = mkdtempSync(join(tmpdir(), 'drs-package-'))
const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
// `npm run` passes on this project's settings, which a user's empty folder would not have.
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(DRS_|npm_(package|lifecycle|command|config_(local_prefix|allow_scripts|omit_lockfile)))/.test(name)))
const run = async (cwd, command, ...args) => (await promisify(execFile)(command, args, { cwd, env, timeout: 900_000 })).stdout
const install = async (folder, ...packages) => run(folder, 'npm', 'install', '--prefix', folder, '--prefer-offline', '--no-audit', '--no-fund', ...packages)
const commandIn = folder => join(folder, 'node_modules', '.bin', 'drs')

const HELIA = ['helia@7.1.15', '@helia/bitswap@4.0.19', '@helia/ipns@10.1.0', '@helia/libp2p@2.1.4', '@helia/unixfs@8.0.7']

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

async function withDaemon (folder, use) {
  const flags = ['--dir', 'data', '--gateway', '127.0.0.1:0', '--json', '--log-level', 'warn']
  const daemon = spawn(commandIn(folder), ['daemon', ...flags], { cwd: folder, env, stdio: ['ignore', 'pipe', 'inherit'] })
  const exited = once(daemon, 'exit')
  try {
    const [ready] = await Promise.race([once(daemon.stdout, 'data'), exited.then(() => assert.fail('the daemon did not start'))])
    await use(JSON.parse(ready))
  } finally {
    daemon.kill()
  }
  assert.deepEqual(await exited, [0, null])
}

async function useCommand (folder) {
  const drs = commandIn(folder)
  assert.equal((await run(folder, drs, '--version')).trim(), manifest.version)
  await withDaemon(folder, async ({ api }) => {
    await run(folder, drs, 'put', 'greeting', 'from the command', '--dir', 'data')
    assert.equal(await run(folder, drs, 'get', 'greeting', '--raw', '--dir', 'data'), 'from the command')
    assert.match(await (await fetch(api)).text(), /<html/i, 'the dashboard is not in the package')
  })
}

/** Helia is installed here and not in the project, where it would add a quarter of a gigabyte to every install. */
async function useHelia (folder) {
  // Helia loads undici, whose version 8 needs Node 22.
  await run(folder, 'npm', 'pkg', 'set', 'type=module', 'overrides.undici=^7')
  await install(folder, ...HELIA)
  for (const file of ['docs/examples/helia.js', 'scripts/helia-checks.js']) copyFileSync(join(root, file), join(folder, basename(file)))
  await withDaemon(folder, async ({ addresses: [address], gateway }) => {
    assert.equal(await run(folder, process.execPath, 'helia.js', address), 'They met: true\nHello from Alice\n')
    await run(folder, process.execPath, 'helia-checks.js', address, gateway)
  })
  console.log('ok: Helia nodes meet by topic, resolve a name, find its provider and fetch the file')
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
  await install(folder, source)
  await useCommand(folder)
  await useLibrary(folder)
  console.log(`ok: ${name} installs, and the command and the import each put and get (${Math.round((Date.now() - startedAt) / 1_000)} s)`)
  return folder
}

try {
  await run(root, 'npm', 'pack', '--pack-destination', scratch)
  const tarball = join(scratch, `${manifest.name}-${manifest.version}.tgz`)
  await run(root, 'npx', '--no', '--', 'publint', '--strict', tarball)
  console.log('ok: publint finds nothing')
  // Both must have ended before their folders go.
  const results = await Promise.allSettled([tryInstall('tarball', tarball).then(useHelia), tryInstall('git', `git+${pathToFileURL(root).href.replace(/\/$/, '')}`)])
  for (const { status, reason } of results) if (status === 'rejected') throw reason
} catch (error) {
  console.error(`${error.message}\n${error.stdout ?? ''}`)
  process.exitCode = 1
} finally {
  rmSync(scratch, { recursive: true, force: true })
}
