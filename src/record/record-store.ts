import { DrsError } from '../common/errors.js'
import type { Bundle } from './blocks.js'
import type { KeyInput } from './key.js'
import type { DrsRecord } from './result.js'
import type { AbortOptions } from '@libp2p/interface'
import type { CID } from 'multiformats/cid'

/** What became of a write. */
export interface Receipt {
  cid: CID
  version: number
  /** How many replicas had confirmed a copy on disk when the write returned. The rest follow in the background. */
  replicas: number
  /** False when each of those held the record already. */
  changed: boolean
  /** For a deletion. False when none of those replicas had a record in the slot, as with a wrong id or signer. */
  removed?: boolean
  /** Present when no majority of the key's owners has it yet, so that a read may miss it until they do. */
  unconfirmed?: true
  /** Present when this node's own store is full, so that it has kept no copy to put again if the replicas lose it. */
  unkept?: true
}

/** A write reached fewer than a majority of its replicas. It may still be read, so it is not a refusal. */
export class QuorumError extends DrsError {
  override readonly name: string = 'QuorumError'

  constructor (
    message: string,
    /** What was stored. */
    readonly receipt: Receipt,
    /** Whether this node keeps the record, and delivers it when it can. */
    readonly queued: boolean
  ) {
    super('ERR_QUORUM', message)
  }
}

/** IPRS's record store: anything that takes signed records, and returns the valid ones under a key. */
export interface RecordStore {
  /** Validates and stores a record, or fails with a coded error. A record that has been replaced gets `ERR_STALE`. */
  put(key: KeyInput, record: Bundle, options?: AbortOptions): Promise<Receipt>
  /** The winner of each slot that is valid now, best first. */
  get(key: KeyInput, options?: AbortOptions): Promise<DrsRecord[]>
}
