import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { systemClock } from '../../common/clock.js'
import { messageOf } from '../../common/errors.js'
import { toHex } from '../../common/platform.js'
import { generateKey } from '../../record/generate-key.js'
import { createRecord } from '../../record/offline.js'
import { encodeValue } from '../../record/value.js'
import type { Clock } from '../../common/clock.js'
import type { ErrorCode } from '../../common/errors.js'
import type { Bundle } from '../../record/blocks.js'
import type { KeyInput } from '../../record/key.js'
import type { CreateRecordOptions } from '../../record/offline.js'
import type { RecordStore } from '../../record/record-store.js'
import type { PrivateKey } from '@libp2p/interface'

export type Cases = Record<string, (bench: Bench) => Promise<void>>

export interface Time {
  shortLifeMs: number
  now(): number
  pass(ms: number): Promise<void>
}

class ConformanceError extends Error {
  override readonly name = 'ConformanceError'
}

export function check (holds: boolean, rule: string): void {
  if (!holds) throw new ConformanceError(rule)
}

function show (data: unknown): string {
  const json = JSON.stringify(data, (_, part: unknown) => typeof part === 'bigint' ? `${part}n` : part)
  return String(json).slice(0, 400)
}

/** Compares IPLD data. */
export function checkEqual (actual: unknown, expected: unknown, what: string): void {
  const encoded = (data: unknown): string => {
    try {
      return toHex(encodeValue(data))
    } catch {
      return show(data)
    }
  }
  check(encoded(actual) === encoded(expected), `${what}: expected ${show(expected)}, got ${show(actual)}`)
}

/** Goes by `code`, so that a store may use its own error class. */
export async function checkRefused (attempt: Promise<unknown>, ...codes: ErrorCode[]): Promise<void> {
  const refusal = await attempt.then(() => undefined, (error: unknown) => ({ error }))
  const expected = `Expected a refusal with ${codes.join(' or ')}`
  check(refusal != null, `${expected}, but the call succeeded`)
  const code = (refusal?.error as { code?: ErrorCode } | undefined)?.code
  check(code != null && codes.includes(code), `${expected}, got ${code ?? 'no code'}: ${messageOf(refusal?.error)}`)
}

/** One test's store, with a signer and keys that no other test uses. */
export class Bench {
  /** Anyone may write here. */
  readonly key: string
  /** Only `signer` may write here. */
  readonly ownedKey: string
  readonly clock: Clock

  private constructor (readonly store: RecordStore, readonly time: Time, readonly signer: PrivateKey) {
    const peer = peerIdFromPrivateKey(signer).toString()
    this.key = `conformance/${peer}`
    this.ownedKey = `/iprs/${peer}/conformance`
    this.clock = { now: time.now, after: (delayMs, callback) => systemClock.after(delayMs, callback) }
  }

  static async create (store: RecordStore, time: Time): Promise<Bench> {
    return new Bench(store, time, await generateKey())
  }

  async sign (options: Partial<CreateRecordOptions>, signer = this.signer): Promise<Bundle> {
    return createRecord(signer, { key: this.key, clock: this.clock, ...options })
  }

  async publish (options: Partial<CreateRecordOptions>, signer = this.signer): Promise<Bundle> {
    const bundle = await this.sign(options, signer)
    await this.store.put(options.key ?? this.key, bundle)
    return bundle
  }

  async checkValues (expected: unknown[], what: string, key: KeyInput = this.key): Promise<void> {
    checkEqual((await this.store.get(key)).map(({ value }) => value), expected, what)
  }
}
