import { randomBytes } from '@noble/hashes/utils.js'
import { isCount } from '../../common/cbor.js'
import { SERVICE } from '../../common/defaults.js'
import { DrsError, hasCode } from '../../common/errors.js'
import { fromHex } from '../../common/platform.js'
import { pause } from '../../common/tasks.js'
import { hasMajorityOf, majorityOf } from '../../network/routing/fan-out.js'
import { Refusal } from '../../network/wire/message.js'
import { isVisible } from '../../record/result.js'
import { signRecord } from '../../record/sign.js'
import { staleError } from '../../record/verified.js'
import { Flag, addressOfRecord } from '../../store/layout.js'
import { ask } from '../ask.js'
import { Delivery, Parcel } from './delivery.js'
import { copyOf, readItem } from '../items.js'
import { Winners } from '../read/winners.js'
import type { Context } from '../context.js'
import type { Answer } from './delivery.js'
import type { Copy } from '../items.js'
import type { Operation } from '../operation.js'
import type { Reservations } from '../replica/reservations.js'
import type { Writer } from './own-records.js'
import type { Tally } from '../../network/routing/fan-out.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Receipt } from '../../record/record-store.js'
import type { Draft } from '../../record/sign.js'
import type { Signer } from '../../record/signature.js'
import type { VerifiedRecord } from '../../record/verified.js'

interface Vote {
  isGranted: boolean
  current?: Copy
}

const MIN_BACK_OFF_MS = 10
const MAX_BACK_OFF_MS = 250

/**
 * One write with `ifVersion`. It locks the slot at a majority, reads it there, and only then signs its value:
 * a writer who is told "conflict" has signed nothing that could surface.
 */
export class ConditionalWrite {
  /** Who may hold a lock for this write, and the answer that says whether they do. */
  private readonly locks = new Map<Peer, Promise<Vote>>()

  constructor (private readonly context: Context, private readonly writer: Writer, private readonly reservations: Reservations, private readonly operation: Operation) {}

  async run (signer: Signer, draft: Draft, ifVersion: number, signAfter: (previous?: VerifiedRecord, guard?: number) => Promise<VerifiedRecord>): Promise<Receipt> {
    const { clock, network, verifier } = this.context
    if (!isCount(ifVersion)) throw new DrsError('ERR_INVALID_ARGUMENT', "ifVersion must be the slot's version, or 0 for an empty slot")
    if (draft.version != null && draft.version <= ifVersion) throw new DrsError('ERR_INVALID_ARGUMENT', 'Give a version above ifVersion, or none')
    const value = [network.book.self.id.toMultihash().bytes, randomBytes(16)]
    const claim = await signRecord(signer, { key: draft.key, id: draft.id, grant: draft.grant, content: { value }, expiresInMs: SERVICE.claimLifeMs, domain: 'reservation' }, verifier, clock.now())
    try {
      const { current, granted } = await this.reserve(claim, ifVersion)
      const record = await signAfter(current?.record)
      // Otherwise the next writer would find the slot as empty as this one did.
      if (record.visibleFrom > clock.now()) throw new DrsError('ERR_INVALID_ARGUMENT', 'A conditional write must be valid at once; leave out notBefore or ifVersion')
      return await this.commit(record, claim, granted)
    } finally {
      this.release(claim)
    }
  }

  private async reserve (claim: VerifiedRecord, ifVersion: number): Promise<{ current?: Copy, granted: Peer[] }> {
    const { clock, network } = this.context
    const { signal } = this.operation
    for (let attempt = 0; ; attempt++) {
      const tally = await network.fanOut<Vote>(claim.key, { ask: async (peer, sum) => this.askForLock(peer, claim, sum), waitFor: 'most', signal })
      signal.throwIfAborted()
      const { set, answers } = tally
      if (network.isCutOff(set) || !hasMajorityOf(set, answers)) throw noMajority(tally)

      const winners = new Winners()
      for (const { current } of answers.values()) winners.add(current)
      const current = winners.get(claim.slot)
      const version = current != null && isVisible(current, clock.now()) ? current.record.version : undefined
      if (version !== (ifVersion === 0 ? undefined : ifVersion)) {
        throw new DrsError('ERR_CONFLICT', `The slot ${version == null ? 'is empty' : `is at version ${version}`}, not ${ifVersion === 0 ? 'empty' : `at ${ifVersion}`}; read it again`)
      }
      const granted = set.filter(peer => answers.get(peer)?.isGranted)
      if (granted.length >= majorityOf(set)) return { current, granted }

      // Whoever has the nearest replica keeps their locks while the others let go, so that a split vote ends.
      const leads = answers.get(set.find(peer => answers.has(peer)) as Peer)?.isGranted === true
      if (!leads) this.release(claim)
      await pause(clock, leads ? MIN_BACK_OFF_MS : MIN_BACK_OFF_MS + Math.random() * Math.min(MAX_BACK_OFF_MS, 8 * MIN_BACK_OFF_MS * 2 ** attempt), signal)
    }
  }

  private async askForLock (peer: Peer, claim: VerifiedRecord, sum: number): Promise<Vote> {
    const { clock, network, policy } = this.context
    const askedAt = clock.now()
    const vote = ask(this.context, peer, claim.key, { op: 'reserve', claim: claim.packed }, this.operation.signal, sum).then(async reply => {
      if (reply.item === undefined) return { isGranted: reply.granted === true }
      const item = readItem(reply.item)
      return { isGranted: reply.granted === true, current: copyOf(await policy.admit(item[0], claim.key), item, askedAt) }
    })
    this.locks.set(peer, vote)
    vote.catch(error => network.blame(peer, error))
    return vote
  }

  private release (claim: VerifiedRecord): void {
    const request = { op: 'release', slot: fromHex(claim.slot), token: fromHex(claim.hash) }
    for (const [peer, vote] of this.locks) {
      // A lock that is not released lapses by itself.
      vote.then(async ({ isGranted }) => isGranted && ask(this.context, peer, claim.key, request, this.context.signal)).catch(() => {})
    }
    this.locks.clear()
  }

  /** Only replicas that still hold the lock count. The others get the record once it has won. */
  private async commit (record: VerifiedRecord, claim: VerifiedRecord, granted: Peer[]): Promise<Receipt> {
    const { clock, counters, network } = this.context
    const { signal } = this.operation
    const { self } = network.book
    record.checkUnexpired(clock.now())
    counters.puts++
    const committed = new Parcel(this.context, record, { token: claim.hash })
    const plain = new Parcel(this.context, record, { flags: Flag.published })
    const tally = await network.fanOut<Answer>(record.key, {
      ask: async peer => {
        if (!granted.includes(peer)) throw new DrsError('ERR_NOT_RESERVED', 'Another writer had this replica')
        this.locks.delete(peer)
        if (peer !== self) return committed.sendTo(peer, signal)
        return this.reservations.commit(addressOfRecord(record), claim.hash, self, async () => plain.sendTo(self, signal))
      },
      waitFor: 'majority',
      signal
    })

    const delivery = new Delivery(record, tally, network.isCutOff(tally.set), self)
    if (!delivery.hasMajority) throw delivery.winner != null ? staleError(delivery.winner) : await this.writer.failure(delivery, { keep: false })
    for (const peer of tally.set.filter(peer => !granted.includes(peer))) plain.sendTo(peer, signal).catch(() => {})
    this.writer.keep(delivery)
    return delivery.receipt
  }
}

function noMajority ({ failures }: Tally<Vote>): DrsError {
  const refusal = [...failures.values()].find(error => error instanceof Refusal && !hasCode(error, 'ERR_NOT_SERVER')) as Refusal | undefined
  if (refusal != null) return new DrsError(refusal.code === 'ERR_EXPIRED' ? 'ERR_CLOCK' : refusal.code, `The replicas refused the reservation: ${refusal.message}`)
  return new DrsError('ERR_UNREACHABLE', 'A conditional write needs a majority of the replicas, and too few answered; nothing was written, so try again')
}
