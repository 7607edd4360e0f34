import assert from 'node:assert/strict'
import { attempt, forAll, forAllInTurn } from '../support/run.js'
import { check, eventually, step } from '../support/trial.js'
import { docker } from './compose.js'
import { COMMANDS_AT_ONCE, REPLICAS, Testnet, drs, read } from './testnet.js'
import type { Compose } from './compose.js'
import type { Node } from './testnet.js'

const NODES = 12
const SCALED_NODES = 16
const KEYS = 16

const names = (nodes: Node[]): string[] => nodes.map(({ name }) => name)
const identities = (nodes: Node[]): string[] => nodes.map(({ name, peerId }) => `${name} ${peerId}`)
const megabytes = (bytes: number): string => `${Math.round(bytes / 1e6)} MB`

/** The short form leaves out the faults, the restart and the scaling. */
export async function checkTestnet (compose: Compose, { isShort }: { isShort: boolean }): Promise<void> {
  const testnet = new Testnet(compose)
  let nodes: Node[] = []

  await check(`${NODES} nodes find each other, though the bootstrap node starts last`, async () => {
    await compose.run('up', '--detach', 'peer')
    await compose.run('up', '--detach')
    nodes = await testnet.formed(NODES)
    assert.equal(new Set(nodes.map(({ peerId }) => peerId)).size, NODES, 'Some nodes share an identity')
  })
  const [bootstrap, author] = nodes
  const image = bootstrap.container.Image

  await check('the image is not root, has no keys or build tools, and publishes to loopback only', async () => {
    const inImage = async (script: string): Promise<string> => docker('run', '--rm', '--network', 'none', '--label', compose.label, '--entrypoint', 'sh', image, '-c', script)
    assert.equal(await inImage('id -u; ls -A /data /app; ls /app/node_modules/typescript /app/node_modules/vitest 2>/dev/null; true'), '1000\n/app:\nLICENSE\ndist\nhealthcheck.js\nnode_modules\npackage.json\n\n/data:')
    // The product would fall back to slower code in silence.
    await inImage('cd /app && node -e "require(\'sodium-native\')"')
    const bindings = nodes.flatMap(({ container }) => Object.values(container.NetworkSettings.Ports).flatMap(bound => bound ?? []))
    assert.deepEqual(bindings.map(({ HostIp }) => HostIp), nodes.map(() => '127.0.0.1'))
  })
  await step('measure', async () => measure(image, nodes))

  await check(`each of ${KEYS} records put on one container is on its ${REPLICAS} nearest, and no others`, async () => {
    await forAllInTurn([...Array(KEYS).keys()], COMMANDS_AT_ONCE, async index => testnet.put(author, `key-${index}`, `value ${index}`))
    await testnet.replicated(nodes)
    // An author keeps what it wrote.
    await forAll(nodes.filter(node => node !== author), async node => {
      const share = testnet.shareOf(node, nodes)
      for (const key of [...testnet.expected.keys()].filter(key => !share.includes(key))) {
        await eventually(async () => assert.deepEqual(await read(node, key, true), [], `${node.name} holds ${key}, but is no replica of it`))
      }
    })
  })

  await check('all the others get them, with drs get and from the host', async () => {
    await forAll(nodes.filter(node => node !== author), async (node, index) => assert.equal(await drs(node, 'get', `key-${index}`, '--raw'), `value ${index}`))
    await testnet.assertReadable(nodes)
  })
  if (isShort) return

  await check('killing the bootstrap node and the author loses nothing, and the rest make up the copies', async () => {
    const survivors = nodes.slice(2)
    await docker('kill', bootstrap.name, author.name)
    await testnet.assertReadable(survivors)
    await testnet.replicated(survivors)
    await docker('start', bootstrap.name, author.name)
    nodes = await testnet.formed(NODES)
  })

  await check('a container that was cut off converges at a new address, deletes included', async () => {
    const [absent] = nodes.slice(2).sort((a, b) => testnet.shareOf(b, nodes).length - testnet.shareOf(a, nodes).length)
    const [updated, deleted] = testnet.shareOf(absent, nodes)
    await testnet.replicated(nodes)
    await docker('network', 'disconnect', compose.network, absent.name)
    await testnet.put(author, updated, 'written in its absence')
    await testnet.delete(author, deleted)

    const lonely = await attempt(['docker', 'exec', absent.name, 'drs', 'put', 'lonely', 'written while cut off'])
    assert.equal(lonely.status, 1, `A put that reached no other node was not reported as failed: ${lonely.stdout}`)
    testnet.expected.set('lonely', 'written while cut off')
    const healthCheck = absent.container.Config.Healthcheck.Test.slice(1)
    await eventually(async () => assert.equal((await attempt(['docker', 'exec', absent.name, ...healthCheck])).status, 1, 'The health check passes on a node that is cut off'))
    assert.equal(await drs(absent, 'get', deleted, '--local', '--raw'), deleted.replace('key-', 'value '))

    // The engine hands out the lowest free address, so this takes the old one.
    const squatter = await docker('run', '--detach', '--interactive', '--no-healthcheck', '--network', compose.network, '--label', compose.label, '--entrypoint', 'cat', image)
    await docker('network', 'connect', '--alias', 'peer', compose.network, absent.name)
    nodes = await testnet.formed(NODES)
    assert.notEqual(nodes.find(({ name }) => name === absent.name)?.address, absent.address, 'It came back at its old address')
    await testnet.replicated(nodes)
    await testnet.assertReadable(nodes)
    await docker('rm', '--force', '--volumes', squatter)
  })

  await check('all containers stop cleanly, and a restart keeps identities and records', async () => {
    const before = identities(nodes)
    await docker('stop', ...names(nodes))
    for (const { Name, State } of await compose.containers()) assert.equal(State.ExitCode, 0, `${Name} ended with status ${State.ExitCode}`)
    await compose.run('start')
    nodes = await testnet.formed(NODES)
    assert.deepEqual(identities(nodes), before)
    await testnet.assertReadable(nodes)
  })

  await check(`scaling to ${SCALED_NODES} hands records to the newcomers`, async () => {
    const before = identities(nodes)
    await compose.run('up', '--detach', '--scale', `peer=${SCALED_NODES - 1}`)
    nodes = await testnet.formed(SCALED_NODES)
    assert.deepEqual(identities(nodes.slice(0, NODES)), before)
    const handed = nodes.slice(NODES).flatMap(node => testnet.shareOf(node, nodes))
    assert.notEqual(handed.length, 0, 'The newcomers are replicas of nothing')
    await testnet.replicated(nodes)
    await testnet.assertReadable(nodes)
  })
}

/** The figures in docs/performance.md. */
async function measure (image: string, nodes: Node[]): Promise<void> {
  const layers = (await docker('history', '--human=false', '--no-trunc', '--format', '{{.Size}} {{.CreatedBy}}', image)).split('\n')
  const app = parseInt(layers.find(layer => /COPY .*\/app/.test(layer)) as string)
  console.log(`   image: ${megabytes(layers.reduce((sum, layer) => sum + (parseInt(layer) || 0), 0))}, of which ${megabytes(app)} on top of the base`)

  const statuses = await forAll(nodes, async ({ name }) => docker('exec', name, 'sh', '-c', 'cat /proc/[0-9]*/status 2>/dev/null; true'))
  for (const [field, meaning] of [['VmRSS', 'resident'], ['RssAnon', 'of its own']]) {
    // The daemon is the largest process in its container.
    const sizes = statuses.map(status => Math.max(...[...status.matchAll(new RegExp(`${field}:\\s+(\\d+) kB`, 'g'))].map(([, size]) => 1_024 * Number(size))))
    console.log(`   an idle node: ${megabytes(Math.min(...sizes))} to ${megabytes(Math.max(...sizes))} ${meaning}`)
  }
}
