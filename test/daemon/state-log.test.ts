import { expect, it } from 'vitest'
import { logStateChanges } from '../../src/daemon/state-log.js'
import { TestClock } from '../support/clock.js'
import { startNode } from '../support/fixtures.js'
import { recorder } from './support.js'

it('says when peers cannot dial the node', async () => {
  const { lines, log } = recorder()
  const seed = await startNode()
  const node = await startNode({ bootstrap: seed.getMultiaddrs(), announce: ['/ip4/127.0.0.1/tcp/1'] })
  const stop = logStateChanges(node.services.drs, log, { isClient: false, maxStoreBytes: 1e9 }, new TestClock())
  await expect.poll(() => lines.map(({ event }) => event)).toEqual(expect.arrayContaining(['joined', 'client'])).finally(stop)
})
