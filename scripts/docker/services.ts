// The testnet's `services` profile, as the host sees it over DNS.
import assert from 'node:assert/strict'
import { Resolver } from 'node:dns/promises'
import { check, eventually } from '../support/trial.js'
import { SERVICES, docker } from './compose.js'
import type { Compose, Inspection } from './compose.js'

const STARTING_MS = 180_000
const TTL_MS = 10_000

export async function checkServices (compose: Compose): Promise<void> {
  const running = async (service: string): Promise<Inspection[]> => (await compose.containers())
    .filter(({ Config, State }) => Config.Labels['com.docker.compose.service'] === service && State.Status === 'running')
  const resolver = new Resolver({ timeout: 1_000, tries: 2 })
  const expectListed = async (count: number, withinMs: number): Promise<void> => {
    const expected = (await running('web')).map(({ NetworkSettings }) => NetworkSettings.Networks[compose.network].IPAddress)
    assert.equal(expected.length, count)
    await eventually(async () => assert.deepEqual((await resolver.resolve4('web.service.drs')).sort(), expected.sort()), withinMs)
  }

  await check('the host finds the instances of the services profile by DNS', async () => {
    await compose.run(...SERVICES, 'up', '--detach', '--no-recreate', '--scale', 'web=3')
    const [dns] = await running('dns')
    resolver.setServers([`127.0.0.1:${dns.NetworkSettings.Ports['8600/udp']?.[0].HostPort}`])
    await expectListed(3, STARTING_MS)
  })
  await check('an instance that is stopped goes at once, and one that is killed within its time to live', async () => {
    const [stopped, killed] = await running('web')
    await docker('stop', stopped.Id)
    await expectListed(2, TTL_MS / 4)
    await docker('kill', killed.Id)
    await expectListed(1, TTL_MS + 1_000)
    await docker('start', stopped.Id)
    await expectListed(2, STARTING_MS)
  })
}
