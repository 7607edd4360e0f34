import PQueue from 'p-queue'
import { NETWORK, REVOCATIONS } from '../../common/defaults.js'
import { isRevocation, revocationsKeyOf } from '../../record/revocation.js'
import { slotOf } from '../../record/verified.js'
import { GUESTS } from '../../store/layout.js'
import type { Patience } from '../../network/routing/patience.js'
import type { Hash } from '../../record/blocks.js'
import type { RecordKey } from '../../record/key.js'
import type { Slot, VerifiedRecord } from '../../record/verified.js'
import type { SignedHead } from '../../record/verifier.js'
import type { Operation } from '../operation.js'
import type { Reading } from '../read/reading.js'
import type { Uses } from '../shared.js'

/** What is needed of the `Reader`. */
export interface SlotReader {
  read(key: RecordKey, part: { slots: Slot[] }, operation: Operation, patience: Patience): Promise<Reading>
}

export interface InquiryParts extends Uses<'clock' | 'log' | 'operations' | 'signal' | 'store'> {
  /** Given late, since the reader in turn asks about the grants of what it reads. */
  readerOf(): SlotReader
}

/** A Grant block does not name its owner, so its hash alone does not tell a grant. */
export interface GrantName {
  owner: string
  hash: Hash
}

/** How a look for revocations went. Those that it found have been reported by then. */
export interface Answer {
  isSure: boolean
  askedAt: number
  endedAt: number
}

interface Findings {
  onRevocation(revocation: SignedHead): void
  onAnswer(grant: GrantName, answer: Answer): void
}

/** One read of an owner's revocations. */
interface Inquiry {
  hashes: Hash[]
  answer: Promise<Answer>
}

export const textOf = ({ owner, hash }: GrantName): string => `${owner}/${hash}`

/**
 * Looks for the revocations of grants. It names their slots, so that pages have markers and tombstones too, and so
 * that the cost does not depend on what else is under the key. It takes no place in the queues of users' calls, which
 * may be waiting for it.
 */
export class Inquiries {
  private readonly queue = new PQueue({ concurrency: REVOCATIONS.readsInFlight })
  private readonly byGrant = new Map<string, Inquiry>()
  /** By owner, those that have not begun, which further grants can join. */
  private readonly gathering = new Map<string, Inquiry>()

  constructor (private readonly parts: InquiryParts, private readonly findings: Findings) {}

  isUnderWay (grant: GrantName): boolean {
    return this.byGrant.has(textOf(grant))
  }

  /** Undefined if too many are waiting. Anyone can invent owners, so peers get less room, and their turns last. */
  ask (grant: GrantName, isForPeer: boolean): Promise<Answer> | undefined {
    const underWay = this.byGrant.get(textOf(grant))
    if (underWay != null) return underWay.answer
    if (this.byGrant.size >= (isForPeer ? REVOCATIONS.maxAskedForPeers : REVOCATIONS.maxAsked)) return undefined
    const open = this.gathering.get(grant.owner)
    const inquiry = open != null && open.hashes.length < NETWORK.pageEntries ? open : this.plan(grant.owner, isForPeer)
    inquiry.hashes.push(grant.hash)
    this.byGrant.set(textOf(grant), inquiry)
    return inquiry.answer
  }

  /** Looks in this node's own store alone. Resolves with whether the revocation is there. */
  async recall ({ owner, hash }: GrantName, key = revocationsKeyOf(owner)): Promise<boolean> {
    const held = await this.parts.store.readSlot({ position: key.position, slot: slotOf(key, owner, hash) })
    if (held == null || !isRevocation(held.record)) return false
    this.findings.onRevocation(held.record)
    return true
  }

  private plan (owner: string, isForPeer: boolean): Inquiry {
    const hashes: Hash[] = []
    const answer = this.queue.add(async () => this.run(owner, hashes), { priority: isForPeer ? 0 : 1 })
    const inquiry = { hashes, answer }
    this.gathering.set(owner, inquiry)
    return inquiry
  }

  private async run (owner: string, hashes: Hash[]): Promise<Answer> {
    const { clock, log } = this.parts
    // The grants of one page come together, and should share one read.
    await Promise.resolve()
    if (this.gathering.get(owner)?.hashes === hashes) this.gathering.delete(owner)
    const askedAt = clock.now()
    const isSure = await this.read(owner, hashes).catch(error => {
      log('reading revocations failed - %e', error)
      return false
    })
    const answer = { isSure, askedAt, endedAt: clock.now() }
    for (const hash of hashes) {
      this.byGrant.delete(textOf({ owner, hash }))
      this.findings.onAnswer({ owner, hash }, answer)
    }
    return answer
  }

  /** Resolves with whether it is sure to have found all that there are. */
  private async read (owner: string, hashes: Hash[]): Promise<boolean> {
    const { operations, readerOf, signal } = this.parts
    signal.throwIfAborted()
    const key = revocationsKeyOf(owner)
    const areRecalled = await Promise.all(hashes.map(async hash => this.recall({ owner, hash }, key)))
    const slots = hashes.filter((_, index) => !areRecalled[index]).map(hash => slotOf(key, owner, hash))
    if (slots.length === 0) return true

    const { copies, certainty, refused } = await operations.run(
      { timeoutMs: REVOCATIONS.readTimeoutMs },
      async operation => readerOf().read(key, { slots }, operation, 'brief')
    )
    const asked = new Set(hashes)
    for (const { record } of copies) {
      if (isRevocation(record) && asked.has(record.id)) this.keep(record)
    }
    // The owner's signature is all that counts, even on a record that this node's settings refuse.
    for (const { head } of refused) {
      if (head != null) this.findings.onRevocation(head)
    }
    return certainty === 'sure' && refused.every(({ head }) => head != null)
  }

  /** On disk as a marker, so that a restart does not unlearn it. Strangers can cause this, so it has their share. */
  private keep (record: VerifiedRecord): void {
    const { log, store } = this.parts
    this.findings.onRevocation(record)
    store.put({ record, source: GUESTS, liveMs: 0 }).catch(error => log('a revocation was not kept - %e', error))
  }
}
