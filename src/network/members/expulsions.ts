import { MEMBERS } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { sha256Hex } from '../../common/platform.js'
import { readExpulsion } from '../../record/expulsion.js'
import { checkEnvelope } from '../../record/signature.js'
import type { Packed } from '../../record/bundle.js'
import type { Expulsion } from '../../record/expulsion.js'

/** The expulsions that this node's authorities have signed. The list only grows, so lists merge in any order. */
export class Expulsions {
  readonly listeners = new Set<(expulsion: Expulsion) => void>()
  /** Set by the service, which has the disk. It resolves once every expulsion so far is there. */
  saved = async (): Promise<void> => {}
  private readonly byFingerprint = new Map<bigint, Expulsion>()
  private cachedDigest?: string

  constructor (private readonly authorities: ReadonlySet<string>) {}

  /** Equal on two nodes that have the same list. Undefined for an empty one. */
  get digest (): string | undefined {
    if (this.byFingerprint.size === 0) return undefined
    return this.cachedDigest ??= sha256Hex(this.fingerprints().map(hexOfFingerprint).sort().join(''))
  }

  all (): Expulsion[] {
    return [...this.byFingerprint.values()]
  }

  fingerprints (): bigint[] {
    return [...this.byFingerprint.keys()]
  }

  find (fingerprint: bigint): Expulsion | undefined {
    return this.byFingerprint.get(fingerprint)
  }

  /** Resolves with whether any was news. One that cannot be read may be of a later release, and is passed over. */
  async takeAll (bundles: Packed[]): Promise<boolean> {
    let isNews = false
    for (const expulsion of bundles.flatMap(readIfKnown)) isNews = await this.take(expulsion) || isNews
    return isNews
  }

  /** Resolves with whether it was news. One of another authority is passed over, since its sender may trust that. */
  async take (expulsion: Expulsion): Promise<boolean> {
    const { authority, envelope, fingerprint } = expulsion
    if (!this.authorities.has(authority) || this.byFingerprint.has(fingerprint)) return false
    await checkEnvelope('expulsion', envelope)
    if (this.byFingerprint.has(fingerprint)) return false
    this.checkRoomFor(authority)
    this.byFingerprint.set(fingerprint, expulsion)
    this.cachedDigest = undefined
    this.listeners.forEach(listener => listener(expulsion))
    return true
  }

  private checkRoomFor (authority: string): void {
    const most = MEMBERS.maxExpulsions
    if (this.byFingerprint.size < most || this.all().filter(one => one.authority === authority).length < most) return
    throw new DrsError('ERR_STORE_FULL', `A node keeps at most ${most} expulsions of one authority; replace it`)
  }
}

function readIfKnown (packed: Packed): Expulsion[] {
  try {
    return [readExpulsion(packed)]
  } catch {
    return []
  }
}

export function hexOfFingerprint (fingerprint: bigint): string {
  return fingerprint.toString(16).padStart(16, '0')
}
