import { isCount } from '../../common/cbor.js'
import { SERVICE } from '../../common/defaults.js'
import { DrsError, hasCode, isOwnShortcoming, unreadableError } from '../../common/errors.js'
import { pause } from '../../common/tasks.js'
import { untilSure } from '../../network/routing/patience.js'
import { Refusal } from '../../network/wire/message.js'
import { writeRequest } from '../../network/wire/requests.js'
import { cidOf } from '../../record/blocks.js'
import { QuorumError } from '../../record/record-store.js'
import { isVisible } from '../../record/result.js'
import { signRecord } from '../../record/sign.js'
import { staleError } from '../../record/verified.js'
import { Flag } from '../../store/layout.js'
import { copyOf, hasRunOutSince } from '../items.js'
import { Winners } from '../read/winners.js'
import { vet } from '../revoke/vetting.js'
import type { Answer } from './delivery.js'
import type { OwnRecords } from './own-records.js'
import type { Sender } from './sender.js'
import type { Signing } from './signing.js'
import type { Ticket } from './slot-queue.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Tally } from '../../network/routing/fan-out.js'
import type { Certainty, Poll } from '../../network/routing/poll.js'
import type { Receipt } from '../../record/record-store.js'
import type { Draft } from '../../record/sign.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Copy } from '../items.js'
import type { Reservations } from '../replica/reservations.js'
import type { Checkpoint } from '../revoke/checkpoint.js'
import type { Revocations } from '../revoke/revocations.js'
import type { Testimony } from '../revoke/vetting.js'
import type { Uses } from '../shared.js'

export interface ConditionalWriteParts
  extends Uses<'book' | 'clock' | 'counters' | 'offenders' | 'policy' | 'random' | 'router' | 'signal' | 'verifier'> {
  checkpoint: Checkpoint
  ownRecords: OwnRecords
  reservations: Reservations
  revocations: Revocations
  sender: Sender
}

interface Vote {
  isGranted: boolean
  current?: Copy
}

/** A majority's locks, and what the slot holds under them. */
interface Hold {
  granted: Peer[]
  current?: Copy
  /** Where each of them stood then. */
  poll: Poll
}

interface Ballot {
  tally: Tally<Vote>
  certainty: Certainty
}

const NONCE_BYTES = 16
const MIN_BACK_OFF_MS = 10
const MAX_BACK_OFF_MS = 250

const invalid = (message: string): DrsError => new DrsError('ERR_INVALID_ARGUMENT', message)

/**
 * One write with `ifVersion`. It locks the slot at a majority of its current owners, reads it there, and only then
 * signs its value: a writer who is told "conflict" has signed nothing that could surface.
 */
export class ConditionalWrite {
  /** Who may hold a lock for this write, and the answer that says whether they do. */
  private readonly locks = new Map<Peer, Promise<Vote>>()
  private readonly signal: AbortSignal

  constructor (private readonly parts: ConditionalWriteParts, private readonly ticket: Ticket) {
    this.signal = ticket.signal
  }

  async publish (signing: Signing, ifVersion: number): Promise<Receipt> {
    const { clock, checkpoint, ownRecords } = this.parts
    const { version } = signing.publication
    if (!isCount(ifVersion)) throw invalid("ifVersion must be the slot's version, or 0 for an empty slot")
    if (version != null && version <= ifVersion) throw invalid('Give a version above ifVersion, or none')
    await signing.checkFit()
    const claim = await this.signClaim(signing)
    await checkpoint.checkOutgoing(claim)
    try {
      const hold = await this.reserve(claim, ifVersion)
      const record = await signing.signAfter(hold.current?.record)
      // Otherwise the next writer would find the slot as empty as this one did.
      if (record.visibleFrom > clock.now()) {
        throw invalid('A conditional write must be valid at once; leave out notBefore or ifVersion')
      }
      return await ownRecords.withRoomFor(record, async hasRoom => this.commit(record, claim, hold, hasRoom))
    } finally {
      this.release(claim)
    }
  }

  /** A claim shows that its signer may write the slot, and names the node that asks. */
  private async signClaim ({ signer, publication: { key, id, grant } }: Signing): Promise<VerifiedRecord> {
    const { book: { self }, clock, random, verifier } = this.parts
    const content = { value: [self.id.toMultihash().bytes, random.bytes(NONCE_BYTES)] }
    const draft: Draft = { key, id, grant, content, expiresInMs: SERVICE.claimLifeMs, domain: 'reservation' }
    return signRecord(signer, draft, verifier, clock.now())
  }

  private async reserve (claim: VerifiedRecord, ifVersion: number): Promise<Hold> {
    const { clock, router } = this.parts
    const { signal, onWaiting } = this.ticket.operation
    const ask = async (peer: Peer, poll: Poll): Promise<Vote> => this.askForLock(peer, claim, poll)
    const askAll = async (asksForOwners: boolean): Promise<Ballot> => {
      const tally = await router.fanOut(claim.key, { ask, asksForOwners, waitFor: 'most', signal })
      return { tally, certainty: router.certaintyOf(tally, peer => tally.answers.has(peer)) }
    }
    for (let attempt = 0; ; attempt++) {
      const askedAt = clock.now()
      const { tally, certainty } = await untilSure({ clock, signal, onWaiting, patience: 'full' }, askAll)
      if (certainty !== 'sure') throw noMajority(tally, claim)
      signal.throwIfAborted()
      const { set, answers, poll } = tally

      const winners = new Winners()
      for (const vote of answers.values()) winners.add(vote.current)
      const current = winners.get(claim.slot)
      // Otherwise a slow answer would make a slot that is taken look empty.
      if (current != null && hasRunOutSince(askedAt, current, clock.now())) continue
      this.checkVersion(await this.vetted(current, tally, claim), ifVersion)

      const hasGranted = (peer: Peer): boolean => answers.get(peer)?.isGranted === true
      const granted = [...answers.keys()].filter(hasGranted)
      if (router.certaintyOf(tally, hasGranted) === 'sure') return { current, granted, poll }
      const nearestToAnswer = set.find(peer => answers.has(peer)) as Peer
      onWaiting?.()
      await this.backOff(claim, attempt, hasGranted(nearestToAnswer))
    }
  }

  /** What a strict read would find in the slot. The new record must still outrank `winner`, which replicas hold. */
  private async vetted (
    winner: Copy | undefined,
    tally: Tally<Vote>,
    claim: VerifiedRecord
  ): Promise<Copy | undefined> {
    const { revocations, router } = this.parts
    if (winner == null || !revocations.mayWithdraw(winner.record)) return winner
    const testimony: Testimony = {
      copiesIn: () => new Map([...tally.answers].map(([peer, { current }]) => [peer, current])),
      isSureOf: counts => router.certaintyOf(tally, counts) === 'sure',
      isComplete: tally.set.every(peer => tally.answers.has(peer))
    }
    const { copies: [copy], isDecided } = await vet(this.parts, [winner], testimony, this.signal)
    if (isDecided && copy.unconfirmed !== true) return copy
    throw nothingWritten("Too few servers answered to tell whether the slot's record has been revoked", claim)
  }

  private checkVersion (current: Copy | undefined, ifVersion: number): void {
    const isThere = current != null && isVisible(current, this.parts.clock.now())
    const found = isThere ? current.record.version : undefined
    const expected = ifVersion === 0 ? undefined : ifVersion
    if (found === expected) return
    const state = found == null ? 'is empty' : `is at version ${found}`
    const wanted = expected == null ? 'empty' : `at ${expected}`
    const advice = current == null ? "read it again, and mind that a signer's slot is its own" : 'read it again'
    throw new DrsError('ERR_CONFLICT', `The slot ${state}, not ${wanted}; ${advice}`)
  }

  /** Whoever has the nearest replica keeps their locks while the others let go, so that a split vote ends. */
  private async backOff (claim: VerifiedRecord, attempt: number, isLeading: boolean): Promise<void> {
    const { clock, random } = this.parts
    if (isLeading) return pause(clock, Math.min(MAX_BACK_OFF_MS, MIN_BACK_OFF_MS * (1 + attempt)), this.signal)
    this.release(claim)
    const spreadMs = Math.min(MAX_BACK_OFF_MS, 8 * MIN_BACK_OFF_MS * 2 ** attempt)
    return pause(clock, MIN_BACK_OFF_MS + random.fraction() * spreadMs, this.signal)
  }

  private async askForLock (peer: Peer, claim: VerifiedRecord, poll: Poll): Promise<Vote> {
    const vote = this.voteOf(peer, claim, poll)
    this.locks.set(peer, vote)
    return vote
  }

  private async voteOf (peer: Peer, claim: VerifiedRecord, poll: Poll): Promise<Vote> {
    const { clock, offenders, policy, router } = this.parts
    const request = writeRequest('reserve', { claim: claim.packed })
    const askedAt = clock.now()
    try {
      const { granted = false, item } = await router.ask(peer, claim.key, request, this.signal, poll)
      const current = item == null ? undefined : copyOf(await policy.admit(item[0], claim.key), item, askedAt)
      return { isGranted: granted, current }
    } catch (error) {
      offenders.blame(peer, error)
      throw error
    }
  }

  private release (claim: VerifiedRecord): void {
    const { router, signal: stopped } = this.parts
    const request = writeRequest('release', { slot: claim.slot, token: claim.hash })
    for (const [peer, vote] of this.locks) {
      // A lock that is not released lapses by itself.
      vote.then(async ({ isGranted }) => isGranted && router.ask(peer, claim.key, request, stopped)).catch(() => {})
    }
    this.locks.clear()
  }

  /** Only those that still hold the lock, under the same roster, count. The others get the record once it has won. */
  private async commit (record: VerifiedRecord, claim: VerifiedRecord, hold: Hold, keep: boolean): Promise<Receipt> {
    const { book, clock, counters, ownRecords, reservations, router, sender } = this.parts
    const { signal, ticket } = this
    const { granted } = hold
    record.checkUnexpired(clock.now())
    counters.puts++
    const sendWithToken = sender.prepare(record, { token: claim.hash })
    const sendPlainly = sender.prepare(record, { flags: Flag.published })
    const ask = async (peer: Peer, poll: Poll): Promise<Answer> => {
      if (!granted.includes(peer)) throw new DrsError('ERR_NOT_RESERVED', 'Another writer had this replica')
      this.locks.delete(peer)
      if (peer !== book.self) return sendWithToken(peer, signal, poll)
      return reservations.commit(record, claim.hash, peer, async () => sendPlainly(peer, signal, poll))
    }
    const tally = await router.fanOut(record.key, { ask, follows: hold.poll, waitFor: 'majority', signal })

    const delivery = sender.deliveryOf(record, tally)
    if (delivery.certainty !== 'sure') {
      if (delivery.winner != null) throw staleError(delivery.winner)
      // A replica whose answer was lost may have stored it.
      const mayBeStored = !granted.every(peer => delivery.hasRefused(peer))
      if (mayBeStored) throw new QuorumError(`${delivery.shortfall}; read the slot again`, delivery.receipt, false)
      // It is not queued: delivered later, it could overwrite the next winner.
      throw await ownRecords.failureOf(delivery, { keep: false })
    }
    for (const peer of tally.set) {
      if (!granted.includes(peer)) sendPlainly(peer, signal, tally.poll).catch(() => {})
    }
    delivery.isUnkept = !keep
    const { receipt } = delivery
    if (keep) await ownRecords.keep(delivery)
    ticket.linger(ownRecords.allKept())
    return receipt
  }
}

function nothingWritten (fault: string, claim: VerifiedRecord): QuorumError {
  // No record has been signed, so the receipt can name only the claim.
  const receipt = { cid: cidOf(claim.hash), version: 0, replicas: 0, changed: false }
  return new QuorumError(`${fault}; nothing was written, so try again`, receipt, false)
}

function noMajority ({ failures }: Tally<Vote>, claim: VerifiedRecord): DrsError {
  const refusals = [...failures.values()].filter(error => error instanceof Refusal)
  const refusal = refusals.find(error => !hasCode(error, 'ERR_NOT_SERVER'))
  const unreadable = [...failures.values()].filter(isOwnShortcoming).find(({ code }) => code !== 'ERR_BUSY')
  if (refusal == null && unreadable != null) return unreadableError(unreadable)
  if (refusal == null) {
    return nothingWritten('A conditional write needs a majority of its current owners, and too few answered', claim)
  }
  // The claim was valid here when it was sent.
  const code = refusal.code === 'ERR_EXPIRED' ? 'ERR_CLOCK' : refusal.code
  return new DrsError(code, `The replicas refused the reservation: ${refusal.message}`)
}
