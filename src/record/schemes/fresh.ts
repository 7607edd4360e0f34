import { equalBytes } from '../../common/bytes.js'
import { cacheOf } from '../../common/cache.js'
import { isCount } from '../../common/cbor.js'
import { formatTime } from '../../common/clock.js'
import { RECORDS } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { fromHex, sha256Hex, toHex } from '../../common/platform.js'
import { TokenBucket } from '../../common/token-bucket.js'
import { expectFields, invalidRecord } from '../blocks.js'
import { MAX_TIME_MS, isTime } from '../life.js'
import type { ValidityScheme } from '../scheme.js'

/** A drand chain of the kind `bls-unchained-g1-rfc9380`. Hashes and keys are in hex. */
export interface DrandChain {
  hash: string
  publicKey: string
  genesisSeconds: number
  periodSeconds: number
}

/** One round of a drand chain, as its HTTP API gives it. */
export interface Beacon {
  round: number
  /** In hex. */
  signature: string
}

export interface Freshness {
  chain: Uint8Array
  round: number
  signature: Uint8Array
  /** Milliseconds from the round's time. */
  life: number
}

export const QUICKNET: Readonly<DrandChain> = Object.freeze({
  hash: '52db9ba70e0cc0f6eaf7803dd07447a1f5477735fd3f661792ba94600c84e971',
  publicKey: '83cf0f2896adee7eb8b5f01fcad3912212c437e0073e911fb90022d3e760183c' +
    '8c4b450b6a0a6c3ac6a5776a2d1064510d1fec758c921cc22b0e17e63aaf4bcb' +
    '5ed66304de9cf809bd274ca73bab4af5a6e9c76a4bc09e76eae8991ef5ece45a',
  genesisSeconds: 1_692_803_367,
  periodSeconds: 3
})

export const FRESH = 'fresh'

export function freshnessOf (chain: DrandChain, beacon: Beacon | undefined, lifeMs: number): Freshness {
  if (!isCount(beacon?.round) || typeof beacon.signature !== 'string' || !/^[0-9a-f]{96}$/i.test(beacon.signature)) {
    throw new DrsError(
      'ERR_INVALID_ARGUMENT',
      'The fresh scheme needs a drand beacon: its round, and its signature as 96 hex digits'
    )
  }
  if (!isTime(lifeMs) || lifeMs === 0) {
    throw new DrsError('ERR_INVALID_ARGUMENT', "A fresh record needs an end after its beacon's round")
  }
  return { chain: fromHex(chain.hash), round: beacon.round, signature: fromHex(beacon.signature), life: lifeMs }
}

export function timeOfRound (chain: DrandChain, round: number): number {
  return (chain.genesisSeconds + (round - 1) * chain.periodSeconds) * 1_000
}

/** Valid for a time from a drand round, whose beacon proves that the record was made after it. */
export function freshScheme (chain: DrandChain): ValidityScheme<Freshness> {
  checkChain(chain)
  const beacons = new BeaconChecker(chain)
  return {
    name: FRESH,
    async validate ({ validity }, { now }) {
      const { chain: hash, round, signature, life } = readFreshness(validity)
      if (toHex(hash) !== chain.hash) {
        throw new DrsError(
          'ERR_UNKNOWN_SCHEME',
          `The record's beacon is from another drand chain than this node's (${chain.hash}); configure the same one`
        )
      }
      const start = timeOfRound(chain, round)
      if (start > now + RECORDS.clockSkewMs) {
        const fault = `The beacon's round is due at ${formatTime(start)}, but the clock here says ${formatTime(now)}`
        throw new DrsError('ERR_CLOCK', `${fault}; check the clock`)
      }
      await beacons.check(round, signature, now)
      return { start, end: Math.min(start + life, MAX_TIME_MS) }
    },
    compare: (a, b) => a.validity.round - b.validity.round
  }
}

function readFreshness (validity: unknown): Freshness {
  const { chain, round, signature, life } = expectFields(validity, 'validity', ['chain', 'round', 'signature', 'life'])
  const hasBeacon = isCount(round) && round > 0 && signature instanceof Uint8Array && signature.byteLength === 48
  const hasLife = isTime(life) && life > 0
  if (!(chain instanceof Uint8Array) || !hasBeacon || !hasLife) {
    throw invalidRecord('freshness is a chain hash, a round, a signature of 48 bytes and a life')
  }
  return { chain, round, signature, life }
}

function checkChain ({ hash, publicKey, genesisSeconds, periodSeconds }: DrandChain): void {
  const hasIdentity = /^[0-9a-f]{64}$/.test(hash) && /^[0-9a-f]{192}$/.test(publicKey)
  const hasSchedule = isCount(genesisSeconds) && isCount(periodSeconds) && periodSeconds > 0
  if (!hasIdentity || !hasSchedule) {
    throw new DrsError(
      'ERR_INVALID_ARGUMENT',
      'A drand chain needs a hash of 64 and a publicKey of 192 lower-case hex digits, genesisSeconds and periodSeconds'
    )
  }
}

class BeaconChecker {
  private readonly genuine = cacheOf<number, Uint8Array>(RECORDS.rememberedBeacons)
  private readonly refuted = cacheOf<string, true>(RECORDS.rememberedBeacons)
  private readonly budget = new TokenBucket(RECORDS.falseBeaconsPerSecond, RECORDS.falseBeaconBurst)

  constructor (private readonly chain: DrandChain) {}

  async check (round: number, signature: Uint8Array, now: number): Promise<void> {
    // Setting up the curve is slow, and most networks never need it.
    const { bls12_381: { shortSignatures } } = await import('@noble/curves/bls12-381.js')
    const attempt = `${round}/${toHex(signature)}`
    if (!this.genuine.has(round) && !this.refuted.has(attempt)) {
      if (this.budget.waitMs(now) > 0) {
        throw new DrsError(
          'ERR_BUSY',
          'Too many false beacons have arrived to check a new round now; try again in a second'
        )
      }
      let isGenuine = false
      try {
        const point = shortSignatures.Signature.fromBytes(signature)
        const message = shortSignatures.hash(fromHex(sha256Hex(fromHex(round.toString(16).padStart(16, '0')))))
        const isCanonical = equalBytes(shortSignatures.Signature.toBytes(point), signature)
        isGenuine = isCanonical && shortSignatures.verify(point, message, fromHex(this.chain.publicKey))
      } catch {
        // Not a point of the group.
      }
      if (isGenuine) {
        this.genuine.set(round, signature)
      } else {
        this.refuted.set(attempt, true)
        this.budget.take()
      }
    }
    // A round has exactly one signature, so once it is known a comparison settles the rest.
    const known = this.genuine.get(round)
    if (known == null || !equalBytes(known, signature)) {
      throw new DrsError(
        'ERR_INVALID_BEACON',
        `The beacon is not round ${round} of the drand chain; fetch one from a relay of that chain`
      )
    }
  }
}
