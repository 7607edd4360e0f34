import { pino } from 'pino'
import { expect, it } from 'vitest'
import { libp2pLogger } from '../../src/daemon/log.js'
import { logStateChanges } from '../../src/daemon/state-log.js'
import { TestClock } from '../support/clock.js'
import { startNode } from '../support/fixtures.js'

function recorder () {
  const lines: any[] = []
  return { lines, log: pino({}, { write: line => { lines.push(JSON.parse(line)) } }) }
}

it('says when peers cannot dial the node', async () => {
  const { lines, log } = recorder()
  const seed = await startNode()
  const node = await startNode({ bootstrap: seed.getMultiaddrs(), announce: ['/ip4/127.0.0.1/tcp/1'] })
  const stop = logStateChanges(node.services.drs, log, { isClient: false, maxStoreBytes: 1e9 }, new TestClock())
  await expect.poll(() => lines.map(({ event }) => event)).toEqual(expect.arrayContaining(['joined', 'client'])).finally(stop)
})

it("passes on the record store's failures, and does not repeat them", () => {
  const { lines, log } = recorder()
  const logger = libp2pLogger(log).forComponent('libp2p:drs')
  for (const cause of ['no space', 'no space', 'no key']) logger.error('background work failed - %e', new Error(cause))
  logger('a detail')
  expect(lines.map(({ msg }) => msg)).toEqual(['background work failed - no space', 'background work failed - no key'])
})
