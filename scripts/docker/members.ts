// The testnet with an authority: docker/compose.members.yaml.
import assert from 'node:assert/strict'
import { nearestFirst } from '../support/placement.js'
import { idsOf, parseLines } from '../support/replies.js'
import { attempt, forAll, forAllInTurn } from '../support/run.js'
import { check, eventually } from '../support/trial.js'
import { docker } from './compose.js'
import { COMMANDS_AT_ONCE, drs, nodeIn, read } from './testnet.js'
import type { Compose } from './compose.js'
import type { Node } from './testnet.js'
import type { StatusReply } from '../../src/http/admin-types.js'

const MEMBERS = ['member-1', 'member-2', 'member-3', 'member-4']
const REPLICAS = 3
const KEYS = Array.from({ length: 8 }, (_, index) => `key-${index}`)
const STARTING_MS = 180_000

const statusOf = async (node: Pick<Node, 'name'>): Promise<StatusReply> => JSON.parse(await drs(node, 'status', '--json'))

async function serversOf (node: Node): Promise<string[]> {
  const peers = parseLines<{ peerId: string, state: string }>(await drs(node, 'peers', '--json'))
  return idsOf(peers.filter(({ state }) => state === 'up'))
}

/** Waits until each key is on its nearest members. */
async function replicatedOn (members: Node[]): Promise<void> {
  for (const key of KEYS) {
    await forAll(nearestFirst(key, members).slice(0, REPLICAS), async node =>
      eventually(async () => assert.deepEqual(await read(node, key, true), [key], `${node.name} lacks ${key}`)))
  }
}

export async function checkMembers (compose: Compose): Promise<void> {
  const connected = async (service: string): Promise<Node> => eventually(async () => {
    const container = (await compose.containers()).find(({ Config }) => Config.Labels['com.docker.compose.service'] === service)
    assert.ok(container != null, `There is no container of ${service}`)
    const { peerId, state } = await statusOf({ name: container.Name.slice(1) })
    assert.equal(state, 'connected')
    return nodeIn(container, peerId, compose)
  }, STARTING_MS)
  const nodes: Node[] = []

  await check('the members start with the certificates of a first step, and count only each other', async () => {
    await compose.run('up', '--detach')
    for (const service of ['client', 'stranger', ...MEMBERS]) nodes.push(await connected(service))
    const members = nodes.slice(2)
    await forAllInTurn(members, COMMANDS_AT_ONCE, async node => eventually(async () => {
      assert.deepEqual(await serversOf(node), idsOf(members.filter(other => other !== node)))
    }))
  })
  const [client, , ...members] = nodes

  await check("a client's records lie on the nearest members, and it does not count the stranger", async () => {
    await forAllInTurn(KEYS, COMMANDS_AT_ONCE, async key => drs(client, 'put', key, key, '--strict'))
    await replicatedOn(members)
    // The stranger may copy records by itself, as any reader can, so its store proves nothing.
    await eventually(async () => assert.deepEqual(await serversOf(client), idsOf(members)))
  })

  await check('the first step renews the certificates when it runs again, with no restart', async () => {
    const endOf = async (): Promise<string> => (await statusOf(members[0])).membership?.certificate?.expires ?? ''
    const before = await endOf()
    await compose.run('run', '--rm', '-T', 'authority')
    await eventually(async () => assert.ok(await endOf() > before, 'The certificate is the old one'))
  })

  await check('a member that is expelled is not ready, and the rest make up its copies', async () => {
    const [expelled, ...rest] = [...members].reverse()
    const expel = ['expel', expelled.peerId, '--signer', 'authority', '-o', '/nodes/member-1/expulsion.car']
    await compose.run('run', '--rm', '-T', '--entrypoint', 'drs', 'authority', ...expel)
    await docker('exec', members[0].name, 'drs', 'put', '--bundle', 'expulsion.car')
    await eventually(async () => assert.match((await attempt(['docker', 'exec', expelled.name, 'drs', 'status', '--ready'])).stderr, /expelled/))
    await eventually(async () => assert.deepEqual(await serversOf(client), idsOf(rest)))
    await replicatedOn(rest)
    for (const key of KEYS) assert.deepEqual(await read(client, key), [key])
  })
}
