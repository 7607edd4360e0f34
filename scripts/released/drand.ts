// A drand chain of our own, so that `fresh` records need no relay.
import { writeFile } from 'node:fs/promises'
import { testChain } from '../../test/support/forge.js'

const GENESIS_SECONDS = 1_700_000_000
const { chain, beacon, roundAt } = testChain(GENESIS_SECONDS)

export function latestBeacon (): { round: number, signature: string } {
  return beacon(roundAt(Date.now()))
}

/** In the form that `--drand-chain` takes. */
export async function saveChainInfo (file: string): Promise<void> {
  await writeFile(file, JSON.stringify({
    hash: chain.hash,
    public_key: chain.publicKey,
    genesis_time: chain.genesisSeconds,
    period: chain.periodSeconds,
    schemeID: 'bls-unchained-g1-rfc9380'
  }))
}
