import { DrsError, coded } from '../common/errors.js'
import { fromHex, toHex } from '../common/platform.js'
import { base58, peerMultihash } from '../record/key.js'
import { justReceived, resultOf } from '../record/result.js'
import { isRevocation } from '../record/revocation.js'
import type { DrsInit } from './interface.js'
import type { Clock } from '../common/clock.js'
import type { Packed } from '../record/bundle.js'
import type { RecordKey } from '../record/key.js'
import type { Ed25519Check } from '../record/signature.js'
import type { VerifiedRecord } from '../record/verified.js'
import type { SignedHead, Verifier } from '../record/verifier.js'
import type { PeerId } from '@libp2p/interface'

/** A test for records signed by one of `peers`, or under a grant of theirs. Without a list, all pass. */
export function signedBy (peers: Array<PeerId | string> | undefined): (record: SignedHead) => boolean {
  if (peers == null) return () => true
  if (!Array.isArray(peers)) throw new DrsError('ERR_INVALID_ARGUMENT', 'Give the signers as a list of peer IDs')
  const wanted = new Set(peers.map(peer => toHex(peerMultihash(peer))))
  return record => isOfAny(wanted, record)
}

/** Whether one of `peers` signed the record or owns its key. Whoever carries an IPNS record is a stranger to it. */
export function isOfAny (peers: ReadonlySet<string>, { key: { rule }, signer }: SignedHead): boolean {
  if (rule.kind === 'ipns') return peers.has(toHex(rule.routingKey, '/ipns/'.length))
  return peers.has(signer) || (rule.kind === 'owned' && peers.has(rule.owner))
}

/** Which correct records this node has anything to do with. */
export class Policy {
  readonly allows: (record: SignedHead) => boolean

  constructor (
    private readonly init: Pick<DrsInit, 'accept' | 'allowSigners'>,
    private readonly verifier: Verifier,
    private readonly clock: Clock
  ) {
    this.allows = signedBy(init.allowSigners)
  }

  /** The way in for every record that comes from outside. */
  async admit (packed: Packed, key?: RecordKey, ed25519?: Ed25519Check): Promise<VerifiedRecord> {
    return this.check(await this.verifier.verify(packed, this.clock.now(), key, ed25519))
  }

  check (record: VerifiedRecord): VerifiedRecord {
    record.checkClock(this.clock.now())
    // A node that allows a delegate must hear its owner's revocations, though it does not store them for others.
    if (!record.isTombstone || !isRevocation(record)) this.checkAllowed(record)
    return record
  }

  checkAllowed (record: VerifiedRecord): void {
    if (this.allows(record)) return
    const fault = `The signer ${base58(fromHex(record.signer))} is not on this node's list (allowSigners)`
    throw new DrsError('ERR_SIGNER_NOT_ALLOWED', `${fault}; add it, or sign with a key that is`)
  }

  /** Asks the app. A deletion or a marker always passes: refusing one would keep the record that it replaces. */
  async checkAccepted (record: VerifiedRecord, from: PeerId): Promise<void> {
    const { accept } = this.init
    const now = this.clock.now()
    if (accept == null || record.isTombstone || record.end <= now) return
    try {
      if (!await accept(resultOf(justReceived(record, now)), { from })) throw new Error('it said no')
    } catch (error) {
      throw coded(error, 'ERR_NOT_ACCEPTED', "The node's accept hook refused the record")
    }
  }
}
