import { hasCode, quote } from '../../common/errors.js'
import { usageError } from '../../files/errors.js'
import { base58, peerMultihash } from '../../record/key.js'
import { peerIdFor } from '../read-options.js'

/** The peer ID of the node that is to be admitted or expelled. A named key will do, as wherever a peer is asked for. */
export async function memberIdFor (directory: string, given: string): Promise<string> {
  try {
    return base58(peerMultihash(await peerIdFor(directory, given.trim())))
  } catch (error) {
    if (!hasCode(error, 'ERR_INVALID_ARGUMENT', 'ERR_UNKNOWN_SIGNER')) throw error
    throw usageError(`${quote(given)} is not a peer ID; drs key id prints a node's, even before its first start`)
  }
}
