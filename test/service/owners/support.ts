import { expect } from 'vitest'
import { startTestnet, tempDirectory } from '../../support/fixtures.js'
import type { DrsNode } from '../../../src/index.js'

export const zonesOf = (node: DrsNode) => node.services.drs.status().zones

/** Resolves when every running node's zones are at full strength. */
export async function settled (nodes: DrsNode[]) {
  const faults = () => nodes.filter(node => node.status === 'started').map(zonesOf).filter(({ short, inDoubt }) => short + inDoubt > 0)
  await expect.poll(faults).toEqual([])
}

/** Nodes with directories, which are only away when they stop. */
export async function lastingTestnet (options) {
  const testnet = await startTestnet({ directory: await tempDirectory(), ...options })
  await settled(testnet.nodes)
  return testnet
}
