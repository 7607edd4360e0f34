import { spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { mkdir, open, readFile, rm, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, it, onTestFinished } from 'vitest'
import { connect } from '../../src/cli/connect.js'
import { openDatastore } from '../../src/node/directory/datastores.js'
import { drs, spawnDrs } from '../support/daemon.js'
import { startHttpServer } from '../support/embedded.js'
import { all, startNode, startTestnet, tempDirectory } from '../support/fixtures.js'
import { daemonFor, expectRefusal } from '../cli/support.js'

it('takes flags over variables over config.json, guards its directory, and stops under an open watch', { timeout: 120_000 }, async () => {
  const directory = await tempDirectory()
  await writeFile(join(directory, 'config.json'), JSON.stringify({ network: 'file', replicas: 2, maxValueBytes: '1KiB', gateway: '127.0.0.1:0' }))
  const daemon = await daemonFor(directory, ['--network', 'flag'], { env: { DRS_NETWORK: 'variable', DRS_REPLICAS: '3' } })
  expect(Object.keys(daemon.lines()[0])).toEqual(['peerId', 'addresses', 'api', 'gateway'])
  expect((await drs(['status', '--json'], { env: { DRS_DIR: directory } })).lines()).toMatchObject([{ peerId: daemon.peerId, network: 'flag', replicas: 3, state: 'alone' }])
  expectRefusal(await daemon.drs(['put', 'k', 'x'.repeat(2_000)]), 1, 'ERR_VALUE_TOO_LARGE', '1024')
  expect((await fetch(`${daemon.gateway}/v1/ready`)).status).toBe(200)
  expect(daemon.stderr()).toContain('--listen /ip4/0.0.0.0')

  for (const file of ['api.token', 'identity.key']) expect((await stat(join(directory, file))).mode & 0o777).toBe(0o600)
  const token = (await readFile(join(directory, 'api.token'), 'utf8')).trim()
  expect((await fetch(`${daemon.api}/metrics`)).status).toBe(401)
  expect(await (await fetch(`${daemon.api}/metrics`, { headers: { authorization: `Bearer ${token}` } })).text()).toContain('drs_records')

  expectRefusal(await daemon.drs(['daemon']), 1, 'ERR_DIRECTORY_IN_USE', 'Another node is using')
  expectRefusal(await daemon.drs(['check']), 1, 'ERR_DIRECTORY_IN_USE', 'stop it')

  const watch = spawnDrs(['watch', 'k', '--json', '--dir', directory])
  await watch.printed('caught-up')
  const stopped = await daemon.stop('SIGINT')
  expect(stopped.code).toBe(0)
  expect(stopped.lines()).toHaveLength(1)
  expect(stopped.stderr).not.toContain(token)
  expect(daemon.events()).toEqual(['started', 'loopback', 'alone', 'stopping', 'stopped'])
  expect(await watch.finished).toMatchObject({ code: 1, stderr: expect.stringContaining('ERR_NOT_STARTED') })

  // Somebody else has the old port now.
  const heard: string[] = []
  await startHttpServer((request, response) => {
    heard.push(JSON.stringify([request.url, request.headers]))
    response.end('{"proof":"00"}')
  }, Number(new URL(daemon.api).port))
  expectRefusal(await daemon.drs(['put', 'k', 'secret']), 1, 'ERR_CONNECTION', 'No daemon is running')
  expect(heard).toEqual([expect.stringContaining('/v1/proof')])
  expect(heard[0]).not.toContain(token)
  const moved = await daemonFor(directory)
  expect(moved.api).not.toBe(daemon.api)
  expect((await moved.drs(['status', '--ready'])).code).toBe(0)
})

it('goes on alone once it has forgotten a peer that is gone, and loses nothing else', { timeout: 120_000 }, async () => {
  const directory = await tempDirectory()
  const forget = async () => drs(['peers', '--forget', '--json', '--dir', directory])
  const rows = async () => {
    const datastore = await openDatastore(directory)
    const pairs = await all<any>(datastore.query({}) as AsyncIterable<any>).finally(async () => datastore.close())
    return pairs.map(({ key, value }) => `${key} ${Buffer.from(value).toString('hex')}`)
  }
  expect([(await forget()).code, existsSync(join(directory, 'records'))]).toEqual([3, false])
  const peer = await startNode({ network: 'pair' })
  const node = await startNode({ network: 'pair', directory, bootstrap: peer.getMultiaddrs() })
  await node.services.drs.publish('old', 'kept')
  await node.stop()
  await peer.stop()

  const lonely = await daemonFor(directory, ['--network', 'pair'])
  await expect.poll(lonely.stderr).toContain('drs peers --forget')
  expect(await lonely.drs(['status', '--ready'])).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/drs peers --forget.*1 record in \S+, counting any deletions/s),
    stderr: 'drs: The node is not ready: it is cut off from its peers (ERR_NOT_READY)\n'
  })
  await lonely.stop()

  const before = await rows()
  expect([(await forget()).lines(), (await forget()).lines()]).toEqual([[{ forgotten: true }], [{ forgotten: false }]])
  expect((await rows()).filter(row => !row.startsWith('/drs/s/forgotten'))).toEqual(before.filter(row => !row.startsWith('/drs/n/')))
  const alone = await daemonFor(directory, ['--network', 'pair'])
  expect((await alone.drs(['put', 'new', 'taken'])).code).toBe(0)
})

it('says whether it is safe to stop, marks what is unconfirmed, forgets peers as it runs, and leaves', { timeout: 120_000 }, async () => {
  const { nodes, stores } = await startTestnet({ size: 3, directory: await tempDirectory() })
  const daemon = await daemonFor(await tempDirectory(), ['--bootstrap', `${nodes[0].getMultiaddrs()[0]}`])
  await expect.poll(async () => Promise.all(stores.map(async store => store.canStop()))).toEqual([true, true, true])
  expect(await daemon.drs(['status', '--safe'])).toMatchObject({ code: 0, stdout: expect.stringContaining('all at full strength') })
  expect((await daemon.drs(['put', 'k', 'v', '--strict'])).code).toBe(0)

  await Promise.all(nodes.slice(1).map(async node => node.stop()))
  const [unsafe, marked, strict] = await Promise.all([['status', '--safe'], ['get', 'k', '--raw'], ['get', 'k', '--strict']].map(async words => daemon.drs(words)))
  expect(unsafe).toMatchObject({ code: 1, stderr: expect.stringContaining('ERR_NOT_SAFE') })
  expect(marked).toMatchObject({ code: 0, stdout: 'v', stderr: expect.stringContaining('Unconfirmed') })
  expectRefusal(strict, 1, 'ERR_UNREACHABLE', 'owners')

  const gone = nodes.slice(1).map(({ peerId }) => `${peerId}`)
  expect((await daemon.drs(['peers', '--json', '--forget', ...gone])).lines()).toEqual([{ forgotten: true, peers: gone }])
  expect((await daemon.drs(['leave'])).code).toBe(0)
  expect(await stores[0].get('k', { strict: true })).toMatchObject([{ value: 'v' }])
  await expect.poll(daemon.events).toContain('left')
})

it("shows in its help how to turn a switch off, and the testnet's own default directory", async () => {
  expect((await drs(['daemon', '--help'])).stdout).toMatch(/--no-mdns.*~\/\.drs|~\/\.drs.*--no-mdns/s)
  const { stdout } = await drs(['testnet', '--help'])
  expect(stdout).toMatch(/--dir <directory> +where the nodes are kept/)
  expect(stdout).not.toContain('~/.drs')
})

it('names a port of --api that is in use', async () => {
  const { port } = await startHttpServer()
  expectRefusal(await drs(['daemon', '--dir', await tempDirectory(), '--api', `127.0.0.1:${port}`]), 1, 'ERR_ADDRESS_IN_USE', `${port} is in use`)
})

it.each([
  [['--bootstrap', '127.0.0.1:4001'], {}, '--bootstrap: "127.0.0.1:4001" is not a multiaddr'],
  [['--replicaz', '3'], {}, 'did you mean --replicas?'],
  [[], { DRS_BOOTSRAP: 'x' }, 'did you mean DRS_BOOTSTRAP?']
])('refuses %j %j before it makes the directory', async (flags, env, cause) => {
  const directory = join(await tempDirectory(), 'new')
  expectRefusal(await drs(['daemon', '--dir', directory, ...flags], { env }), 2, 'ERR_INVALID_ARGUMENT', cause)
  expect(existsSync(directory)).toBe(false)
})

it('stops cleanly at a signal during start-up', async () => {
  const directory = await tempDirectory()
  // It accepts and never speaks, which holds the daemon at joining.
  const { server, port } = await startHttpServer()
  server.on('clientError', () => {})
  const daemon = spawnDrs(['daemon', '--json', '--dir', directory, '--bootstrap', `/ip4/127.0.0.1/tcp/${port}`])
  await once(server, 'connection')
  const stopped = daemon.stop()
  // It has had its signal, so there is no need to sit out the dial.
  server.close().closeAllConnections()
  expect(await stopped).toMatchObject({ code: 0, stdout: '' })
})

const canMount = spawnSync('unshare', ['-rm', 'mount', '-t', 'tmpfs', 'none', '/mnt']).status === 0

it.skipIf(!canMount)('says that its disk is full, serves what it has, and recovers', async () => {
  // A small disk that only the daemon sees, and this test through /proc.
  const mountPoint = await tempDirectory()
  const daemon = await daemonFor(mountPoint, [], { node: ['unshare', '-rm', 'sh', '-c', 'mount -t tmpfs -o size=16m none "$0" && exec "$@"', mountPoint, process.execPath] })
  const directory = `/proc/${daemon.child.pid}/root${mountPoint}`
  const client = await connect(directory)
  await client.publish({ key: 'old', value: 'kept' })
  const filler = await open(join(directory, 'filler'), 'w')
  await expect(filler.writeFile(Buffer.alloc(17 * 2 ** 20)).finally(async () => filler.close())).rejects.toMatchObject({ code: 'ENOSPC' })

  expect(await drs(['put', 'new', 'x'.repeat(20_000), '--dir', directory])).toMatchObject({ code: 1, stdout: '' })
  await expect.poll(daemon.events).toContain('disk-failing')
  expect((await drs(['get', 'old', '--raw', '--dir', directory])).stdout).toBe('kept')
  await rm(join(directory, 'filler'))
  await expect.poll(async () => client.publish({ key: 'new', value: 'fits' }), { interval: 250 }).toMatchObject({ replicas: 1 })
  await expect.poll(daemon.events).toContain('disk-recovered')
})

it.skipIf(process.platform !== 'linux')('serves even if it can write neither its output nor the files that commands read', async () => {
  const directory = await tempDirectory()
  await writeFile(join(directory, 'api.token'), `${'a'.repeat(64)}\n`, { mode: 0o644 })
  await mkdir(join(directory, 'api.url'))
  const daemon = spawnDrs(['daemon', '--dir', directory], { node: ['sh', '-c', 'exec "$@" > /dev/full', 'sh', process.execPath] })
  onTestFinished(async () => { await daemon.stop('SIGKILL') })
  await expect.poll(daemon.stderr, { timeout: 50_000 }).toContain('"alone"')
  expect(daemon.stderr()).toContain('Commands will not find this daemon')
  await startNode({ bootstrap: [(await readFile(join(directory, 'ports'), 'utf8')).trim()] })
  await expect.poll(daemon.stderr).toContain('"joined"')
  expect((await stat(join(directory, 'api.token'))).mode & 0o777).toBe(0o600)
})

it('runs a testnet whose every node is a --dir, and removes a temporary one', async () => {
  const testnet = spawnDrs(['testnet', '--nodes', '3'], { env: { TMPDIR: await tempDirectory(), INIT_CWD: process.cwd() } })
  onTestFinished(async () => { await testnet.stop('SIGKILL') })
  await testnet.printed('Ctrl-C')
  expect(testnet.stdout()).toContain('Read it through node-3: "hello, world"')
  const [put, get] = testnet.stdout().split('\n').filter(line => / (put|get) greeting /.test(line)).map(line => spawnSync(line, { shell: true, encoding: 'utf8', timeout: 30_000 }))
  expect(put.status).toBe(0)
  expect(get.stdout).toContain('hello again')
  // As under npm, which passes on a Ctrl-C that the terminal has sent already.
  testnet.child.kill('SIGTERM')
  expect(await testnet.stop('SIGINT')).toMatchObject({ code: 0, stderr: '' })
  expect(existsSync(/--dir (\S+)/.exec(testnet.stdout())![1])).toBe(false)
})
