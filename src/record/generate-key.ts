import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import type { PeerId, PrivateKey } from '@libp2p/interface'

/** A new Ed25519 key, to sign with or to be a node's identity. */
export async function generateKey (): Promise<PrivateKey> {
  return generateKeyPair('Ed25519')
}

/** The peer ID by which others know the key: in `/iprs/` keys, `signers`, `sealTo` and grants. */
export function peerIdOfKey (key: PrivateKey): PeerId {
  return peerIdFromPrivateKey(key)
}
