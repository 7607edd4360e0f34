// npm run test:members: six real members among twenty real strangers that surround a key and hide its records.
import { deepEqual, equal, ok, rejects } from 'node:assert/strict'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createCertificate, createGrant, createNode, generateKey, peerIdOfKey, toKey } from 'libp2p-drs'
import { figure, range, timeMs } from './support/figures.js'
import { nearestFirst } from './support/placement.js'
import { check, eventually, step, trial } from './support/trial.js'
import type { PeerId, PrivateKey } from '@libp2p/interface'
import type { DrsNode, NodeOptions } from 'libp2p-drs'

const MEMBERS = 6
const STRANGERS = 20
const REPLICAS = 3
const KEY = 'surrounded'
const OTHER_KEYS = range(20).map(index => `key ${index}`)
const BOUND_MS = 5_000

interface Identity {
  privateKey: PrivateKey
  peerId: PeerId
}

/** No user can make a node lie, so the trial has to reach in. */
interface Insides {
  runtime: { network: { dispatcher: { routes: Map<string, { answer(): Promise<object> }> } } }
}

async function newIdentity (): Promise<Identity> {
  const privateKey = await generateKey()
  return { privateKey, peerId: peerIdOfKey(privateKey) }
}

/** The nearest of many to the key are the strangers, and some others the members. */
async function drawIdentities (): Promise<{ members: Identity[], strangers: Identity[] }> {
  const drawn = await Promise.all(range(50 * STRANGERS).map(newIdentity))
  const strangers = nearestFirst(KEY, drawn).slice(0, STRANGERS)
  return { strangers, members: drawn.filter(identity => !strangers.includes(identity)).slice(0, MEMBERS) }
}

/** It says that it has stored each record, and has none. */
function hideRecords (node: DrsNode): void {
  const { routes } = (node.services.drs as unknown as Insides).runtime.network.dispatcher
  for (const [op, reply] of Object.entries({ store: { status: 'stored' }, fetch: { items: [] } })) {
    routes.set(op, { ...routes.get(op), answer: async () => ({ ...reply }) })
  }
}

const valuesAt = async (node: DrsNode, key: string): Promise<unknown[]> =>
  (await node.services.drs.get(key, { strict: true })).map(({ value }) => value)

const serversOf = (node: DrsNode): string[] =>
  node.services.drs.peers().filter(({ state }) => state === 'up').map(({ peerId }) => peerId.toString()).sort()

class Scene {
  readonly members: DrsNode[] = []
  readonly strangers: DrsNode[] = []
  private readonly started: DrsNode[] = []

  constructor (private readonly folder: string, private readonly authority?: Identity) {}

  /** Strangers know no authority, and take every node for a server. */
  async form ({ members, strangers }: Awaited<ReturnType<typeof drawIdentities>>): Promise<void> {
    const { authority } = this
    for (const { privateKey, peerId } of members) {
      const certificate = authority && await createCertificate(authority.privateKey, { member: peerId })
      const own = { privateKey, directory: join(this.folder, peerId.toString()), authority: authority?.peerId, certificate }
      this.members.push(await this.start(own, this.members[0]))
    }
    for (const key of [KEY, ...OTHER_KEYS]) await this.members[0].services.drs.publish(key, key, { strict: true })
    await Promise.all(strangers.map(async ({ privateKey, peerId }, index) => {
      const stranger = await this.start({ privateKey, directory: join(this.folder, peerId.toString()) }, this.members[index % MEMBERS])
      hideRecords(stranger)
      this.strangers.push(stranger)
    }))
    for (const stranger of this.strangers) await Promise.all(this.members.map(async member => stranger.dial(member.getMultiaddrs())))
  }

  /** It knows only the authority's peer ID, and that one address. */
  async client (entrance: DrsNode): Promise<DrsNode> {
    return this.start({ client: true, authority: this.authority?.peerId }, entrance)
  }

  async stop (): Promise<void> {
    await Promise.all(this.started.map(async node => node.stop()))
  }

  private async start (options: NodeOptions, entrance?: DrsNode): Promise<DrsNode> {
    const given = Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined))
    const node = await createNode({ ...given, replicas: REPLICAS, bootstrap: entrance?.getMultiaddrs() ?? [] })
    this.started.push(node)
    return node
  }
}

async function expectAllRecords (nodes: DrsNode[]): Promise<void> {
  for (const node of nodes) {
    for (const key of [KEY, ...OTHER_KEYS]) deepEqual(await valuesAt(node, key), [key])
  }
}

async function within (what: string, assertion: () => Promise<unknown>): Promise<void> {
  const ms = await timeMs(async () => eventually(assertion, BOUND_MS))
  console.log(`   ${what} within ${figure(ms)} ms`)
}

async function tryGuarded (scene: Scene, authority: Identity): Promise<void> {
  const { members, strangers } = scene
  const clients = [await scene.client(members[1]), await scene.client(strangers[0])]
  await check('members and clients give every record, and count no stranger', async () => {
    await expectAllRecords([...members, ...clients])
    for (const member of members) deepEqual(serversOf(member), members.filter(other => other !== member).map(({ peerId }) => peerId.toString()).sort())
  })
  await check("kad-dht's lookups of the key lead to the members", async () => {
    const found = []
    for await (const event of members[0].services.dht.getClosestPeers(toKey(KEY).bytes)) {
      if (event.name === 'FINAL_PEER') found.push(event.peer.id.toString())
    }
    deepEqual(found.sort(), serversOf(members[0]))
  })
  await check("a write is on the key's nearest members, and one of two conditional writes wins", async () => {
    const [signer, [first, second]] = [await generateKey(), clients.map(({ services }) => services.drs)]
    const outcomes = await Promise.allSettled([first, second].map(async store => store.publish(KEY, 'new', { signer, ifVersion: 0 })))
    equal(outcomes.filter(({ status }) => status === 'fulfilled').length, 1)
    await eventually(async () => {
      for (const owner of nearestFirst(KEY, members).slice(0, REPLICAS)) equal((await owner.services.drs.get(KEY, { local: true })).length, 2)
    })
    await first.delete(KEY, { signer, strict: true })
  })
  await check('a renewal is seen by the other members', async () => {
    const [{ peerId, services }] = members
    const expires = new Date(Date.now() + 700 * 86_400_000)
    await services.drs.certify(await createCertificate(authority.privateKey, { member: peerId, expires }))
    await within('all had it', async () => {
      for (const member of members.slice(1)) deepEqual(member.services.drs.peers().find(peer => peer.peerId.equals(peerId))?.membership?.expires, expires)
    })
  })
  await check("a revoked grant's records are refused and not returned", async () => {
    const [owner, { peerId, services }] = [await newIdentity(), clients[0]]
    const grant = await createGrant(owner.privateKey, { grantee: peerId })
    const keys = range(6).map(index => `/iprs/${owner.peerId.toString()}/${index}`)
    for (const key of keys) await services.drs.publish(key, 'delegated', { grant, strict: true })
    await members[2].services.drs.revoke(grant, { signer: owner.privateKey })
    await within('no node showed them', async () => {
      for (const node of [...members, ...clients]) deepEqual((await Promise.all(keys.map(async key => valuesAt(node, key)))).flat(), [])
    })
    await rejects(services.drs.publish(keys[0], 'again', { grant }), { code: 'ERR_REVOKED' })
  })
  await check("the key's nearest member is expelled, and no answer changes", async () => {
    const [expelled, ...staying] = nearestFirst(KEY, members)
    await clients[1].services.drs.expel(expelled.peerId, { signer: authority.privateKey })
    hideRecords(expelled)
    await within('every member and client knew', async () => {
      for (const node of [...staying, ...clients]) ok(node.services.drs.status().membership?.expelled[0]?.equals(expelled.peerId))
    })
    await expectAllRecords([...staying, ...clients, await scene.client(expelled)])
    await eventually(async () => {
      for (const owner of staying.slice(0, REPLICAS)) equal((await owner.services.drs.get(KEY, { local: true })).length, 1)
    })
  })
}

await trial('members', async () => {
  const [identities, authority] = [await drawIdentities(), await newIdentity()]
  const folder = await mkdtemp(join(tmpdir(), 'drs-members-'))
  const [guarded, open] = [new Scene(join(folder, 'guarded'), authority), new Scene(join(folder, 'open'))]
  try {
    await step(`${MEMBERS} members form a network, and ${STRANGERS} strangers join`, async () => guarded.form(identities))
    await tryGuarded(guarded, authority)
    await guarded.stop()

    await step('the same nodes start again without an authority', async () => open.form(identities))
    await check('there, a strict read of the key is empty', async () =>
      eventually(async () => deepEqual(await valuesAt(open.members[1], KEY), [])))
  } finally {
    await Promise.all([guarded.stop(), open.stop()])
    await rm(folder, { recursive: true, force: true })
  }
  return undefined
})
