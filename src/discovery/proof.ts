// A reader may never have met a registrar, so a member's records carry its certificate, as the field `certificate`.
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { isMap } from '../common/is-map.js'
import { bundleOf, pack, unpack } from '../record/bundle.js'
import { readCertificate } from '../record/certificate.js'
import { recentStatusOf } from './standing.js'
import type { WritableStore } from './interface.js'
import type { Clock } from '../common/clock.js'
import type { Bundle } from '../record/blocks.js'
import type { Packed } from '../record/bundle.js'
import type { PrivateKey } from '@libp2p/interface'

/** The node's present certificate, unless another key is to sign. */
export async function certificateFor (
  store: WritableStore,
  signer: PrivateKey | undefined,
  clock: Clock
): Promise<Packed | undefined> {
  if (store.status == null) return undefined
  const { membership, peerId } = await recentStatusOf(store as Required<WritableStore>, clock)
  const blocks = membership?.certificate?.bundle.blocks
  if (blocks == null || (signer != null && !peerIdFromPrivateKey(signer).equals(peerId))) return undefined
  return pack(blocks.map(({ bytes }) => bytes))
}

/** Anyone may have written it. */
export function certificateIn (value: unknown): Packed | undefined {
  return isMap(value) && value.certificate instanceof Uint8Array ? value.certificate : undefined
}

/** Undefined if it is malformed. Its signature is left for the store to check. */
export function openCertificate (packed: Packed): { bundle: Bundle, until: number } | undefined {
  try {
    const certificate = readCertificate(packed)
    return { bundle: bundleOf(unpack(certificate.packed)), until: certificate.until }
  } catch {
    return undefined
  }
}
