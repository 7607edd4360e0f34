import { cacheOf } from '../common/cache.js'
import { DISCOVERY } from '../common/defaults.js'
import { sha256Hex } from '../common/platform.js'
import { certificateIn, openCertificate } from './proof.js'
import { recentStatusOf } from './standing.js'
import type { Clock } from '../common/clock.js'
import type { Packed } from '../record/bundle.js'
import type { DrsRecord } from '../record/result.js'
import type { Drs } from '../service/interface.js'
import type { PeerId } from '@libp2p/interface'

export type MemberSource = Pick<Drs, 'isMember' | 'status'>

/** A record's signer, and the certificate that the record carries. */
export interface Claim {
  signer: PeerId
  proof?: { packed: Packed, fingerprint: string }
}

interface Verdict {
  isMember: boolean
  until: number
  /** How many peers had been expelled then. The list only grows. */
  expulsions: number
}

export function claimOf ({ signer, value }: DrsRecord): Claim {
  const packed = certificateIn(value)
  return packed == null ? { signer } : { signer, proof: { packed, fingerprint: signer.toString() + sha256Hex(packed) } }
}

/** Asks the store whether signers are members. It may be asked every second, so it spares the signatures' checks. */
export class MemberCheck {
  private readonly verdicts = cacheOf<string, Verdict>(DISCOVERY.rememberedVerdicts)

  constructor (private readonly store: MemberSource, private readonly clock: Clock) {}

  async isMember ({ signer, proof }: Claim): Promise<boolean> {
    const { clock, store, verdicts } = this
    if (await store.isMember(signer)) return true
    if (proof == null) return false
    const expulsions = (await recentStatusOf(store, clock)).membership?.expelled.length ?? 0
    const known = verdicts.get(proof.fingerprint)
    if (known?.expulsions === expulsions && clock.now() < known.until) return known.isMember

    const certificate = openCertificate(proof.packed)
    const isMember = certificate != null && await store.isMember(signer, certificate.bundle)
    const until = Math.min(clock.now() + DISCOVERY.verdictMs, isMember ? certificate.until : Infinity)
    verdicts.set(proof.fingerprint, { isMember, until, expulsions })
    return isMember
  }
}
