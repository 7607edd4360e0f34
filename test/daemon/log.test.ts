import { expect, it } from 'vitest'
import { libp2pLogger } from '../../src/daemon/log.js'
import { recorder } from './support.js'

it("passes on the record store's failures, and does not repeat them", () => {
  const { lines, log } = recorder()
  const logger = libp2pLogger(log).forComponent('libp2p:drs')
  for (const cause of ['no space', 'no space', 'no key']) logger.error('background work failed - %e', new Error(cause))
  logger('a detail')
  expect(lines.map(({ msg }) => msg)).toEqual(['background work failed - no space', 'background work failed - no key'])
})
