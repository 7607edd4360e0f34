import { Readable } from 'node:stream'
import { expect, it, onTestFinished } from 'vitest'
import { connect } from '../../src/cli/connect.js'
import { registered } from '../discovery/support.js'
import { spawnDrs } from '../support/daemon.js'
import { startNode, startTestnet, tempDirectory } from '../support/fixtures.js'
import { settled } from '../support/zones.js'
import { daemonFor } from './support.js'

it('a daemon that was paused neither drops a live instance nor revives a dead one', async () => {
  const { nodes, stores: [store] } = await startTestnet({ size: 2 })
  const directory = await tempDirectory()
  const daemon = await daemonFor(directory, ['--bootstrap', nodes[0].getMultiaddrs()[0].toString()])
  await settled(nodes)
  const api = await connect(directory)
  const put = async (id: string, options = {}) => store.publish('services/web', { host: '10.0.0.1', port: 1 }, { id, ...options })
  const idsIn = async records => (await Readable.from(records).toArray()).map(({ id }) => id).sort()

  await registered(store, 'web', { id: 'live', host: '10.0.0.1', port: 1 }, { ttlMs: 3_000 })
  const watch = spawnDrs(['--dir', directory, 'watch', 'services/web', '--exec', 'echo $(grep -o \'"id":"[^"]*"\' | cut -d \'"\' -f 4).'])
  onTestFinished(async () => { await watch.stop() })
  await watch.printed('live.\n')

  daemon.child.kill('SIGSTOP')
  await put('dead', { ttlMs: 4_000 })
  await expect.poll(async () => idsIn(await store.get('services/web'))).toEqual(['live'])
  daemon.child.kill('SIGCONT')

  await put('marker')
  await watch.printed('live marker.\n')
  expect(watch.stdout()).toBe('live.\nlive marker.\n')
  expect(await idsIn(api.get('services/web', { local: true }))).not.toContain('dead')
  expect(await idsIn(await store.get('services/web'))).toEqual(['live', 'marker'])
})

it('a conditional write with a time to live succeeds once the only replica resumes', async () => {
  const daemon = await daemonFor(await tempDirectory())
  const store = (await startNode({ client: true, bootstrap: daemon.addresses })).services.drs
  await store.publish('timer', 1, { ttlMs: 3_000 })

  daemon.child.kill('SIGSTOP')
  const locking = store.publish('lock', 1, { ifVersion: 0, ttlMs: 10_000 })
  await expect.poll(async () => store.get('timer', { local: true })).toEqual([])
  daemon.child.kill('SIGCONT')
  expect(await locking).toMatchObject({ changed: true })
})
