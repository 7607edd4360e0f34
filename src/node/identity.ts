import { join } from 'node:path'
import { generateKeyPair, privateKeyFromProtobuf, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import { DrsError, quote } from '../common/errors.js'
import { readSmallFile, writeFileDurably } from './files.js'
import type { PrivateKey } from '@libp2p/interface'

/** A key file is one line: libp2p's protobuf encoding of the private key, in base64. */
export function encodeKeyFile (privateKey: PrivateKey): string {
  return `${Buffer.from(privateKeyToProtobuf(privateKey)).toString('base64')}\n`
}

export function decodeKeyFile (contents: Uint8Array, path: string): PrivateKey {
  try {
    return privateKeyFromProtobuf(Buffer.from(new TextDecoder().decode(contents), 'base64'))
  } catch {
    throw new DrsError('ERR_INVALID_ARGUMENT', `${quote(path, 300)} is not a libp2p private key in base64; restore it from a backup`)
  }
}

/** The directory's own key, which the first call creates. */
export async function loadIdentity (directory: string): Promise<PrivateKey> {
  const path = join(directory, 'identity.key')
  const contents = await readSmallFile(path)
  if (contents != null) return decodeKeyFile(contents, path)
  const privateKey = await generateKeyPair('Ed25519')
  await writeFileDurably(path, encodeKeyFile(privateKey))
  return privateKey
}
