import { DrsError } from '../common/errors.js'
import { checkFlags, checkOptions } from '../common/options.js'
import { fromHex, sha256Hex, toHex } from '../common/platform.js'
import { expectFields, invalidRecord } from './blocks.js'
import { base58, isPeerMultihash, peerMultihash } from './key.js'
import { readStatement, signStatement } from './statement.js'
import type { Bundle } from './blocks.js'
import type { Packed } from './bundle.js'
import type { Envelope } from './signature.js'
import type { PeerId, PrivateKey } from '@libp2p/interface'

export interface ExpulsionOptions {
  /** The node to expel. No certificate admits it again. */
  member: PeerId | string
  /** Also withdraws, for good, every record that it has signed or that lies under its own keys. */
  records?: boolean
}

/** Peers go by their multihash, in hex. */
export interface Expulsion {
  authority: string
  member: string
  withRecords: boolean
  /** Equal for two that say the same. */
  fingerprint: bigint
  envelope: Envelope
  packed: Packed
}

/** Expels a node from the networks that have this key as their authority, once any node there is given the result. */
export function createExpulsion (authority: PrivateKey, options: ExpulsionOptions): Promise<Bundle>
export async function createExpulsion (
  authority: PrivateKey,
  options: ExpulsionOptions,
  ...further: unknown[]
): Promise<Bundle> {
  checkOptions('createExpulsion', options, further)
  checkFlags(options, 'records')
  const fields = { expelled: peerMultihash(options.member), records: options.records === true }
  return signStatement('expulsion', authority, fields)
}

/** Its signature has not been checked. */
export function readExpulsion (given: Bundle | Packed): Expulsion {
  const { envelope, fields, packed } = readStatement(given, 'Expulsion')
  const { expelled, records } = expectFields(fields, 'the Expulsion', ['expelled', 'records'])
  if (!isPeerMultihash(expelled) || typeof records !== 'boolean') {
    throw invalidRecord('an Expulsion holds a peer ID, and true or false')
  }
  const digest = sha256Hex(fromHex(envelope.publicKeyHash + envelope.signeeHash))
  const fingerprint = BigInt(`0x${digest.slice(0, 16)}`)
  return { authority: envelope.signer, member: toHex(expelled), withRecords: records, fingerprint, envelope, packed }
}

export function foreignExpulsionError ({ authority }: Expulsion): DrsError {
  const fault = `The expulsion is signed by ${base58(fromHex(authority))}, which is not this node's authority`
  return new DrsError('ERR_NOT_AUTHORIZED', `${fault}; sign it with the authority's key`)
}
