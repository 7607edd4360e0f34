import { createPrivateKey } from 'node:crypto'
import { join } from 'node:path'
import {
  generateKeyPair,
  generateKeyPairFromSeed,
  privateKeyFromProtobuf,
  privateKeyFromRaw,
  privateKeyToProtobuf
} from '@libp2p/crypto/keys'
import { DrsError } from '../../common/errors.js'
import { quotePath } from '../../files/errors.js'
import { createFileDurably, readSmallFile } from '../../files/durable.js'
import { decodeText } from '../../files/text.js'
import type { PrivateKey } from '@libp2p/interface'

// The tag of the protobuf's first field, which no text starts with.
const PROTOBUF_START = 0x08

/** A key file is one line: libp2p's protobuf encoding of the private key, in base64. */
export function encodeKeyFile (privateKey: PrivateKey): string {
  return `${Buffer.from(privateKeyToProtobuf(privateKey)).toString('base64')}\n`
}

/** Also reads that protobuf as bytes, as Kubo exports it, and unencrypted PEM. */
export async function decodeKeyFile (contents: Uint8Array, path: string): Promise<PrivateKey> {
  try {
    const key = await keyIn(contents, path)
    // The file holds both halves, and with one of them damaged every signature would be refused.
    if (!await key.publicKey.verify(contents, await key.sign(contents))) throw new Error('its halves do not match')
    return key
  } catch (error) {
    const fault = `${quotePath(path)} is damaged, or is not a private key as libp2p base64 or unencrypted PEM`
    const message = `${fault}; restore it from a backup, or export it again`
    throw new DrsError('ERR_INVALID_ARGUMENT', message, { cause: error })
  }
}

async function keyIn (contents: Uint8Array, path: string): Promise<PrivateKey> {
  if (contents[0] === PROTOBUF_START) return privateKeyFromProtobuf(contents)
  const text = decodeText(contents, { source: path })
  return text.includes('-----BEGIN') ? keyOfPem(text) : privateKeyFromProtobuf(Buffer.from(text, 'base64'))
}

async function keyOfPem (text: string): Promise<PrivateKey> {
  const lines = text.split('\n').map(line => line.trim()).filter(line => line !== '')
  // With a passphrase given, OpenSSL fails on an encrypted key instead of prompting.
  const key = createPrivateKey({ key: lines.join('\n'), passphrase: '' })
  const { kty, crv, d = '' } = key.export({ format: 'jwk' })
  if (kty === 'RSA') return privateKeyFromRaw(key.export({ format: 'der', type: 'pkcs1' }))
  if (crv === 'Ed25519') return generateKeyPairFromSeed('Ed25519', Buffer.from(d, 'base64url'))
  if (crv === 'secp256k1') return privateKeyFromRaw(Buffer.from(d, 'base64url'))
  throw new Error(`its curve is ${crv}`)
}

/** Undefined when there is no such file. */
export async function readKeyFile (path: string): Promise<PrivateKey | undefined> {
  const contents = await readSmallFile(path)
  return contents == null ? undefined : decodeKeyFile(contents, path)
}

export function identityPath (directory: string): string {
  return join(directory, 'identity.key')
}

/** The directory's own key, which the first call creates. */
export async function loadIdentity (directory: string): Promise<PrivateKey> {
  const path = identityPath(directory)
  const existing = await readKeyFile(path)
  if (existing != null) return existing
  const created = await generateKeyPair('Ed25519')
  // Another process may have come first.
  return await createFileDurably(path, encodeKeyFile(created)) ? created : await readKeyFile(path) ?? created
}
