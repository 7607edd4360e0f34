// What a record does to its slot. The outcome is the same in whatever order records arrive, and however often.
import { compareText } from '../common/bytes.js'
import { remainingMs } from '../common/clock.js'
import { RECORDS, STORE } from '../common/defaults.js'
import { isForgery } from '../common/errors.js'
import { isRevocation } from '../record/revocation.js'
import { chainScheme } from '../record/schemes/chain.js'
import { compareRecords } from '../record/verified.js'
import { amendEntry, changeEntry, removeEntry, takeEntry } from './entries.js'
import { BUNDLES, Flag, HALF_HASH_DIGITS, KEPT_FLAGS, deadlineOf, isIntact, isLiveEntry } from './layout.js'
import { isOccupied } from './live-index.js'
import type { Transaction } from './committer.js'
import type { Entry, Source, StoredBundle } from './layout.js'
import type { Allowance, Quotas } from './quotas.js'
import type { Hash } from '../record/blocks.js'
import type { Packed } from '../record/bundle.js'
import type { VerifiedRecord } from '../record/verified.js'
import type { Verifier } from '../record/verifier.js'

export interface Offer {
  record: VerifiedRecord
  source: Source
  allowance?: Allowance
  /** Makes it a copy, which brings only the life that its holder has left. */
  liveMs?: number
  /** How much longer that holder guards the slot. */
  guardMs?: number
  /** Leaves the deadline alone if the record is held already. */
  once?: boolean
  /** Why this node holds it: `Flag.replica`, `Flag.published`, `Flag.undelivered`, `Flag.pinned`. */
  flags?: number
  /** The Signature hash of a record that has no right to the slot, and that this one beats whatever their order. */
  displaces?: Hash
}

export type Outcome =
  /**
   * `other` is the record that it replaced, when its own signed guard does not cover that one.
   * `vacant` says that a tombstone found nothing to delete.
   */
  | { status: 'stored', other?: Packed, vacant?: true }
  | { status: 'held', other?: undefined }
  /** `other` is the slot's winner, and `live` the milliseconds of life that it has left here. */
  | { status: 'stale', other: Packed, live: number }

/** One offer, as it meets the slot's winner. */
interface Contest {
  transaction: Transaction
  offer: Offer
  offered: Entry
  verifier: Verifier
  quotas: Quotas
  now: number
}

export async function merge (
  transaction: Transaction,
  offer: Offer,
  { verifier, quotas }: Pick<Contest, 'verifier' | 'quotas'>,
  now: number
): Promise<Outcome> {
  const { record } = offer
  const offered = entryOf(offer, verifier, now)
  const contest = { transaction, offer, offered, verifier, quotas, now }
  const held = await takeEntry(transaction, offered)
  if (held != null) {
    const packed = await transaction.get(BUNDLES + held.hash)
    if (deadlineOf(held) > now && isIntact(packed, held)) {
      const order = held.hash === offer.displaces ? 1 : await rank(record, held, packed, verifier, now)
      if (order === 0) return renew(contest, held, packed)
      if (order < 0) return lose(contest, held, packed)
      if (order > 0) return win(contest, held, packed)
    }
    // It is over, damaged or forged, but what it replaced must still stay out.
    offered.guardUntil = Math.max(offered.guardUntil, held.guardUntil)
    await removeEntry(transaction, held)
  }

  if (deadlineOf(offered) <= now) throw record.expiredError(now)
  await write(contest, undefined, offered)
  return record.isTombstone ? { status: 'stored', vacant: true } : { status: 'stored' }
}

function entryOf (offer: Offer, { limits }: Verifier, now: number): Entry {
  const { record, source, liveMs = Infinity, guardMs = 0, flags = 0 } = offer
  const leaseMs = (flags & KEPT_FLAGS) === 0 ? limits.leaseMs : Infinity
  const liveUntil = Math.min(record.end, now + Math.min(record.ttlMs, leaseMs, liveMs))
  // A time to live can be started again until the record's end, so the record is remembered that long, and its
  // successor learns what it has to guard against.
  const restartableUntil = record.ttlMs === Infinity ? 0 : record.end
  // Only what is signed can ask for more than a lease.
  const holdersGuard = guardMs > 0 ? now + Math.min(guardMs, limits.leaseMs) : 0
  const lapsed = liveUntil > now ? 0 : Flag.lapsed
  const tombstone = record.isTombstone ? Flag.tombstone : 0
  const chain = record.scheme === chainScheme ? Flag.chain : 0
  return {
    position: record.key.position,
    slot: record.slot,
    hash: record.hash,
    checksum: record.checksum.slice(0, HALF_HASH_DIGITS),
    version: record.version,
    size: record.packed.byteLength,
    mark: record.identity.slice(0, HALF_HASH_DIGITS),
    liveUntil,
    guardUntil: Math.max(record.guard, restartableUntil, holdersGuard),
    horizon: record.horizon,
    flags: flags | lapsed | tombstone | chain,
    source,
    history: []
  }
}

/** Positive when `record` beats the entry, and NaN when the entry turns out to be forged. */
async function rank (
  record: VerifiedRecord,
  held: Entry,
  packed: Packed,
  verifier: Verifier,
  now: number
): Promise<number> {
  if (record.checksum.startsWith(held.checksum)) return 0
  if (record.version > held.version) return 1
  try {
    return compareRecords(record, await verifier.verify(packed, now, record.key))
  } catch (error) {
    if (isForgery(error)) return NaN
    throw error
  }
}

async function renew (contest: Contest, held: Entry, packed: Packed): Promise<Outcome> {
  const { transaction, offer, offered, now } = contest
  const slackMs = offer.liveMs == null ? 0 : STORE.renewalSlackMs
  const heldUntil = isLiveEntry(held, now) ? held.liveUntil : Math.min(held.liveUntil, now)
  const isLonger = offer.once !== true && offered.liveUntil > now && offered.liveUntil > heldUntil + slackMs
  const liveUntil = isLonger ? offered.liveUntil : held.liveUntil
  const guardUntil = offered.guardUntil > held.guardUntil + slackMs ? offered.guardUntil : held.guardUntil
  const flags = (held.flags | (offer.flags ?? 0)) & ~(isLonger ? Flag.lapsed : 0)
  if (!isOccupied(held) && isOccupied({ ...held, flags })) await checkSlots(contest)
  if (isLonger || guardUntil !== held.guardUntil || flags !== held.flags) {
    await amendEntry(transaction, held, { liveUntil, guardUntil, flags }, isLonger ? packed : undefined)
  }
  return { status: 'held' }
}

async function lose (contest: Contest, held: Entry, packed: Packed): Promise<Outcome> {
  const { transaction, offer: { record, allowance }, offered, quotas, now } = contest
  const after = { ...held, guardUntil: Math.max(held.guardUntil, record.horizon), history: historyOf(held, offered) }
  const isIn = ({ history }: Entry): boolean => history.some(({ hash }) => hash === record.hash)
  if (isIn(after) && !isIn(held)) {
    await quotas.checkEntry(transaction, held, after, allowance)
    await amendEntry(transaction, held, after)
    transaction.set(BUNDLES + record.hash, record.packed)
  } else if (after.guardUntil !== held.guardUntil) {
    await amendEntry(transaction, held, { guardUntil: after.guardUntil })
  }
  return { status: 'stale', other: packed, live: isLiveEntry(held, now) ? remainingMs(held.liveUntil, now) : 0 }
}

async function win (contest: Contest, held: Entry, packed: Packed): Promise<Outcome> {
  const { offer: { record }, offered, verifier, now } = contest
  const isCarried = record.key.rule.kind === 'ipns'
  // Whoever carries an IPNS record is a stranger to it, and must not be able to cut the name's life short.
  const liveUntil = isCarried ? Math.min(record.end, Math.max(offered.liveUntil, held.liveUntil)) : offered.liveUntil
  await write(contest, held, {
    ...offered,
    liveUntil,
    guardUntil: Math.max(offered.guardUntil, held.guardUntil, held.horizon),
    flags: (offered.flags | (held.flags & (Flag.pinned | Flag.replica))) & ~(liveUntil > now ? Flag.lapsed : 0),
    history: historyOf(offered, held)
  })
  // What the winner keeps out by itself, on a replica that never saw the loser.
  const coveredUntil = Math.max(now, record.guard, Math.min(liveUntil, now + verifier.limits.leaseMs))
  const isGuarded = isCarried || held.horizon <= coveredUntil
  const other = isGuarded ? undefined : packed
  const isVacant = record.isTombstone && !(isOccupied(held) && isLiveEntry(held, now))
  return isVacant ? { status: 'stored', other, vacant: true } : { status: 'stored', other }
}

async function write (contest: Contest, before: Entry | undefined, after: Entry): Promise<void> {
  const { transaction, offer: { record, allowance }, quotas } = contest
  const { hash, packed } = record
  if (isOccupied(after) && !isOccupied(before)) await checkSlots(contest)
  if (before == null && record.isTombstone && isRevocation(record)) await quotas.checkRevocation(transaction, after)
  else await quotas.checkEntry(transaction, before, after, allowance)
  await changeEntry(transaction, { position: after.position, slot: after.slot, before, after, packed })
  transaction.set(BUNDLES + hash, packed)
}

function checkSlots ({ transaction, offer: { record, allowance }, offered, quotas }: Contest): Promise<void> {
  return quotas.checkSlots(transaction, offered, record.key.rule.kind === 'open', allowance)
}

/** A chain's winner keeps the newest of the chain records that it beat. */
function historyOf (winner: Entry, loser: Entry): StoredBundle[] {
  if ((winner.flags & loser.flags & Flag.chain) === 0) return winner.history
  const { hash, checksum, version, size } = loser
  const beaten = [...winner.history, ...loser.history, { hash, checksum, version, size }]
  const byHash = new Map(beaten.map(bundle => [bundle.hash, bundle]))
  return [...byHash.values()]
    .sort((a, b) => b.version - a.version || compareText(b.hash, a.hash))
    .slice(0, RECORDS.historyLength - 1 + RECORDS.maxForks)
}
