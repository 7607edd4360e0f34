import { startTestnet, tempDirectory } from '../../support/fixtures.js'
import { settled } from '../../support/zones.js'

/** Nodes with directories, which are only away when they stop. */
export async function lastingTestnet (options) {
  const testnet = await startTestnet({ directory: await tempDirectory(), ...options })
  await settled(testnet.nodes)
  return testnet
}
