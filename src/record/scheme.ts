import type { CID } from 'multiformats/cid'

/** What a scheme sees of a record whose signature is good. */
export interface SchemeRecord<Validity = unknown> {
  /** The bytes of the key's multihash. */
  readonly key: Uint8Array
  readonly id: string
  readonly version: number
  readonly validity: Validity
  /** Undefined in a tombstone and in a sealed record. */
  readonly value: unknown
}

/** When a record is valid. Times are in ms since the epoch, and what is left out is unbounded. */
export interface ValidityWindow {
  start?: number
  end?: number
  /** It also ends this long after it was received. */
  ttlMs?: number
}

/** What a publisher asked for. */
export interface ValidityRequest {
  now: number
  start?: number
  /** Infinity when unbounded. */
  end: number
  ttlMs?: number
  signal?: AbortSignal
}

/** A rule for when a record is valid, and for which of two is better. Every node of a network needs the same ones. */
export interface ValidityScheme<Validity = unknown> {
  /** What the Record's `scheme` field holds. */
  readonly name: string | CID
  /** Makes the Record's `validity`, unless the publisher supplies it. */
  create?(request: ValidityRequest): Validity | Promise<Validity>
  /**
   * Says when the record is valid, or throws if it never is. The answer is remembered, so it must follow from
   * the record alone; `now` is there to refuse cheaply. `validity` comes from a stranger: check its shape.
   */
  validate(record: SchemeRecord, context: { now: number }): ValidityWindow | Promise<ValidityWindow>
  /** A total order on valid records of one version: positive when `a` is better. By default the later end is. */
  compare?(a: SchemeRecord<Validity>, b: SchemeRecord<Validity>): number
}
