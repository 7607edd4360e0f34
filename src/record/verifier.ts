import { LRUCache } from 'lru-cache'
import { formatTime } from '../common/clock.js'
import { RECORDS } from '../common/defaults.js'
import { maxBundleBytes, resolveLimits } from '../common/limits.js'
import { DrsError, coded, quote } from '../common/errors.js'
import { sha256Hex } from '../common/platform.js'
import { invalidRecord } from './blocks.js'
import { BlockSet, pack, unpack } from './bundle.js'
import { CheckedSet } from './checked-set.js'
import { checkAuthority } from './grant.js'
import { textOfKey } from './key.js'
import { falseParent, parseRecord } from './parse.js'
import { chainScheme, checkAncestry } from './schemes/chain.js'
import { QUICKNET, freshScheme } from './schemes/fresh.js'
import { checkCarrier, ipnsScheme } from './schemes/ipns.js'
import { rangeScheme } from './schemes/range.js'
import { ttlScheme } from './schemes/ttl.js'
import { checkEnvelope } from './signature.js'
import { checkValueSize } from './value.js'
import { VerifiedRecord, nameOfScheme, slotOf } from './verified.js'
import type { Bundle, Hash } from './blocks.js'
import type { Packed } from './bundle.js'
import type { RecordKey } from './key.js'
import type { ParsedRecord } from './parse.js'
import type { ValidityScheme, ValidityWindow } from './scheme.js'
import type { DrandChain } from './schemes/fresh.js'
import type { Domain, Ed25519Check } from './signature.js'
import type { Limits } from '../common/limits.js'

/** The rules that records are judged by. */
export interface RuleOptions {
  /** Schemes of your own, beside `range`, `ttl`, `chain`, `fresh` and `ipns`. */
  schemes?: ValidityScheme[]
  /** The chain that `fresh` records are checked against. Quicknet by default. */
  drandChain?: DrandChain
  limits?: Partial<Limits>
}

/** Who signed a record, and for which slot. */
export type SignedHead = Pick<VerifiedRecord, 'key' | 'slot' | 'id' | 'signer' | 'version'>

const ANY_SENSIBLE_DEPTH = 256
// What a remembered record takes on the heap besides its bytes.
const CACHE_OVERHEAD_BYTES = 1_400

/** Turns untrusted bytes into correct records, checking each distinct one once. */
export class Verifier {
  readonly limits: Limits
  readonly drandChain: DrandChain
  /** How many records have been checked, not counting those that were remembered. */
  checked = 0
  private readonly schemes = new Map<string, ValidityScheme>()
  private readonly underWay = new Map<Hash, Promise<VerifiedRecord>>()
  /** Records that have left `remembered`. They are read again, but their signatures stand. */
  private readonly evicted = new CheckedSet(RECORDS.checkedSignatures)
  private readonly remembered = new LRUCache<Hash, VerifiedRecord>({
    maxSize: RECORDS.verifiedCacheBytes,
    sizeCalculation: record => record.packed.byteLength + CACHE_OVERHEAD_BYTES,
    dispose: (_record, checksum, reason) => {
      if (reason === 'evict') this.evicted.add(checksum)
    }
  })

  constructor (options: RuleOptions = {}) {
    this.limits = resolveLimits(options.limits)
    this.drandChain = options.drandChain ?? QUICKNET
    const builtIn = [rangeScheme, ttlScheme, chainScheme, freshScheme(this.drandChain), ipnsScheme]
    for (const scheme of [...builtIn, ...options.schemes ?? []]) {
      const isScheme = scheme?.name != null && typeof scheme.validate === 'function'
      if (!isScheme || this.schemes.has(nameOfScheme(scheme.name))) {
        throw new DrsError(
          'ERR_INVALID_ARGUMENT',
          `The scheme ${quote(String(scheme?.name))} needs a name of its own and a validate function`
        )
      }
      this.schemes.set(nameOfScheme(scheme.name), scheme)
    }
  }

  scheme (name: ValidityScheme['name']): ValidityScheme {
    const scheme = this.schemes.get(nameOfScheme(name))
    if (scheme == null) {
      const known = [...this.schemes.values()].map(({ name }) => name.toString()).join(', ')
      throw new DrsError(
        'ERR_UNKNOWN_SCHEME',
        `The scheme ${quote(name.toString())} is unknown here; register it, or use one of ${known}`
      )
    }
    return scheme
  }

  async verify (packed: Packed, now: number, key?: RecordKey, ed25519?: Ed25519Check): Promise<VerifiedRecord> {
    this.checkSize(packed)
    const checksum = sha256Hex(packed)
    let record = this.remembered.get(checksum)
    record ??= await (this.underWay.get(checksum) ?? this.checkOnce(packed, checksum, now, ed25519))
    if (key != null && record.key.position !== key.position) {
      throw new DrsError(
        'ERR_WRONG_KEY',
        `The record was signed for the key ${quote(textOfKey(record.key), 300)}; put it under that key`
      )
    }
    return record
  }

  /** For blocks in any order. Those that the record does not link are left out. */
  async verifyBlocks (blocks: BlockSet, now: number, key?: RecordKey): Promise<VerifiedRecord> {
    parseRecord(blocks, this.limits)
    return this.verify(pack(blocks.taken()), now, key)
  }

  async verifyBundle (bundle: Bundle, now: number, key?: RecordKey): Promise<VerifiedRecord> {
    return this.verifyBlocks(BlockSet.fromBundle(bundle), now, key)
  }

  /** For a record that this process has just signed: all is checked but that one signature. */
  async adopt (blocks: Uint8Array[], now: number, domain: Domain = 'record'): Promise<VerifiedRecord> {
    const packed = pack(blocks)
    const record = await this.check(unpack(packed), packed, sha256Hex(packed), now)
    if (domain === 'record') this.remembered.set(record.checksum, record)
    return record
  }

  /** Of a record that was really signed for `key`, whatever this node makes of its size, its scheme or its times. */
  async signedHeadOf (packed: Packed, key: RecordKey): Promise<SignedHead> {
    const bytes = packed.byteLength
    const lenient = { ...this.limits, maxValueBytes: bytes, maxIdBytes: bytes, maxValueDepth: ANY_SENSIBLE_DEPTH }
    const record = parseRecord(BlockSet.fromPacked(packed), lenient)
    await checkWriter(record, 'record')
    if (record.key.position !== key.position) throw new DrsError('ERR_WRONG_KEY', 'The record is for another key')
    const { id, version, envelope: { signer } } = record
    return { key, slot: slotOf(key, signer, id), id, signer, version }
  }

  /** A reservation has a record's form, so that the same people may make one, but can never pass for a record. */
  async verifyReservation (packed: Packed, now: number): Promise<VerifiedRecord> {
    this.checkSize(packed)
    return this.check(unpack(packed), packed, sha256Hex(packed), now, 'reservation')
  }

  private checkSize (packed: Packed): void {
    if (packed.byteLength > maxBundleBytes(this.limits)) checkValueSize(packed.byteLength, this.limits)
  }

  private async checkOnce (
    packed: Packed,
    checksum: Hash,
    now: number,
    ed25519?: Ed25519Check
  ): Promise<VerifiedRecord> {
    const isSigned = this.evicted.has(checksum)
    if (!isSigned) this.checked++
    // A view would keep all that it is part of alive.
    const own = packed.byteLength === packed.buffer.byteLength ? packed : new Uint8Array(packed)
    const pending = this.check(unpack(own), own, checksum, now, isSigned ? undefined : 'record', ed25519)
    this.underWay.set(checksum, pending)
    try {
      const record = await pending
      this.remembered.set(checksum, record)
      return record
    } finally {
      this.underWay.delete(checksum)
    }
  }

  private async check (
    list: Uint8Array[],
    packed: Packed,
    checksum: Hash,
    now: number,
    domain?: Domain,
    ed25519?: Ed25519Check
  ): Promise<VerifiedRecord> {
    const blocks = BlockSet.fromList(list)
    const record = parseRecord(blocks, this.limits)
    const linked = blocks.taken()
    if (linked.length !== list.length || linked.some((block, index) => block !== list[index])) {
      throw invalidRecord('its blocks are not exactly those that it links, in order')
    }
    const scheme = this.scheme(record.scheme)
    const { parent } = record
    checkCarrier(record)
    checkAncestry(record, parent != null && isSameSlot(record, parent))
    await checkWriter(record, domain, ed25519)
    if (parent != null) {
      await checkWriter(parent, 'record').catch(() => {
        throw falseParent('is forged, or was not signed by a writer of this slot')
      })
    }
    return new VerifiedRecord(packed, checksum, record, scheme, await windowOf(scheme, record, now))
  }
}

function isSameSlot (a: ParsedRecord, b: ParsedRecord): boolean {
  if (a.key.position !== b.key.position) return false
  return slotOf(a.key, a.envelope.signer, a.id) === slotOf(b.key, b.envelope.signer, b.id)
}

async function checkWriter (record: ParsedRecord, domain?: Domain, ed25519?: Ed25519Check): Promise<void> {
  const { key, envelope, grant, version } = record
  checkAuthority(key, envelope.signer, grant)
  if (grant != null && version > grant.until) {
    const fault = `The grant ended at ${formatTime(grant.until)}, before this record's version, which is a time`
    throw new DrsError('ERR_NOT_AUTHORIZED', `${fault}; ask the owner for a new grant, or check the clock`)
  }
  if (domain != null) await checkEnvelope(domain, envelope, ed25519)
  if (grant != null) await checkEnvelope('grant', grant.envelope)
}

function isTimeOrAbsent (time: unknown): boolean {
  return time === undefined || (typeof time === 'number' && time >= 0)
}

async function windowOf (scheme: ValidityScheme, record: ParsedRecord, now: number): Promise<ValidityWindow> {
  const { key, id, version, validity, value } = record
  try {
    const { start, end, ttlMs } = await scheme.validate({ key: key.bytes, id, version, validity, value }, { now })
    if (![start, end, ttlMs].every(isTimeOrAbsent)) throw new Error('it gave a time that is not a number')
    return { start, end, ttlMs }
  } catch (error) {
    throw coded(error, 'ERR_INVALID_RECORD', `The scheme ${quote(scheme.name.toString())} refuses the record`)
  }
}
