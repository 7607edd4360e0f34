// A release that knows neither members nor revocations, beside today's nodes that use them.
import assert from 'node:assert/strict'
import { check } from '../support/trial.js'
import { Drs } from './drs.js'
import { assertHas, comesToHave } from './expect.js'
import type { Stage } from './stage.js'
import type { Version } from './version.js'

async function peerIdFrom (drs: Drs, ...words: string[]): Promise<string> {
  return (await drs.run(['key', ...words])).stdout.trim()
}

export async function checkMembers (stage: Stage, release: Version, today: Version): Promise<void> {
  await check(`${release.name} is a client of members`, async () => checkClientOfMembers(stage, release, today))
  await check(`${release.name} carries a revocation`, async () => checkRevocation(stage, release, today))
}

async function checkClientOfMembers (stage: Stage, release: Version, today: Version): Promise<void> {
  const drs = new Drs(today, stage.path('member'))
  const certificate = stage.path('certificate.car')
  const authority = await peerIdFrom(drs, 'create', 'authority')
  await drs.run(['admit', await peerIdFrom(drs, 'id'), '--signer', 'authority', '--output', certificate])
  const member = await stage.start(today, 'member', ['--authority', authority, '--certificate', certificate])
  const client = await stage.start(release, 'client', ['--client', '--bootstrap', member.address])

  const written = [await member.api.publish('key', 'by the member'), await client.api.publish('key', 'by the client')]
  const expected = written.map(({ cid }) => cid['/']).sort()
  for (const { api, title } of [member, client]) {
    assertHas((await api.get('key')).map(({ cid }) => cid['/']).sort(), expected, `the records at ${title}`)
  }
}

/** The only server is of the release, so all that today's reader learns has passed through it. */
async function checkRevocation (stage: Stage, release: Version, today: Version): Promise<void> {
  const server = await stage.start(release, 'server')
  const asClient = ['--client', '--bootstrap', server.address]
  const [owner, reader] = await Promise.all(['owner', 'reader'].map(async name => stage.start(today, name, asClient)))
  const [grant, key] = [stage.path('grant.car'), `/iprs/${owner.peerId}/services/web`]
  await owner.drs.run(['grant', reader.peerId, '--prefix', 'services', '--output', grant])
  await reader.drs.run(['put', key, 'up', '--grant', grant])
  assertHas(await reader.api.get(key), [{ value: 'up' }], 'the record under the grant')

  await owner.drs.run(['revoke', grant, '--strict'])
  await comesToHave(async () => reader.api.get(key), [], `the records at ${reader.title}`)
  assert.match((await reader.drs.run(['put', key, 'again', '--grant', grant, '--json'], 1)).stderr, /ERR_REVOKED/)
  assertHas(await server.api.local(key), [{ value: 'up' }], `what ${server.title} still serves`)
}
