import { CID } from 'multiformats/cid'
import { fromUtf8 } from '../common/bytes.js'
import { HTTP } from '../common/defaults.js'
import { DrsError } from '../common/errors.js'
import { parseJson } from './json.js'

export function decodeText (bytes: Uint8Array): string {
  try {
    return fromUtf8(bytes).replace(/^\uFEFF/, '')
  } catch {
    throw new DrsError('ERR_INVALID_ARGUMENT', 'The body is not UTF-8; send it as that')
  }
}

/** Every base but 32 takes quadratic time. */
export function decodeCid (text: string): CID {
  if (text.length > HTTP.maxIdentifierCharacters && !text.startsWith('b')) throw new Error('The CID is too long')
  return CID.parse(text)
}

export function decodeJson (text: string): unknown {
  return parseJson(text, decodeCid)
}
