import { generateKeyPairSync, verify } from 'node:crypto'
import { readdir } from 'node:fs/promises'
import { privateKeyToProtobuf } from '@libp2p/crypto/keys'
import { expect, it } from 'vitest'
import { createRecord, verifyRecord } from '../../../src/index.js'
import { decodeKeyFile, encodeKeyFile, loadIdentity } from '../../../src/node/directory/identity.js'
import { newSigner, tempDirectory } from '../../support/fixtures.js'

it.each(['Ed25519', 'secp256k1', 'RSA'] as const)('reads an %s key file however it was saved', async type => {
  const { key } = await newSigner(type)
  const text = encodeKeyFile(key)
  const saved = [Buffer.from(text), Buffer.from(`\ufeff${text.replace(/.{40}/g, '$&\r\n')}`, 'utf16le'), Buffer.from(`\ufeff  ${text}\n`), privateKeyToProtobuf(key)]
  for (const bytes of saved) expect((await decodeKeyFile(bytes, 'f')).equals(key)).toBe(true)
})

it.each([['ed25519', {}, null], ['ec', { namedCurve: 'secp256k1' }, 'sha256'], ['rsa', { modulusLength: 2_048 }, 'sha256']])("reads OpenSSL's %s PEM as the same key", async (type, options, digest) => {
  const { privateKey, publicKey } = generateKeyPairSync(type as 'rsa', options as any)
  const key = await decodeKeyFile(Buffer.from(privateKey.export({ format: 'pem', type: 'pkcs8' })), 'f')
  const message = Buffer.from('message')
  expect(verify(digest, message, publicKey, await key.sign(message))).toBe(true)
  expect((await verifyRecord(await createRecord(key, { key: 'k', value: 1 }))).value).toBe(1)
  const encrypted = privateKey.export({ format: 'pem', type: 'pkcs8', cipher: 'aes-256-cbc', passphrase: 'secret' })
  await expect(decodeKeyFile(Buffer.from(encrypted), 'f')).rejects.toThrow('unencrypted')
})

it('refuses a key whose public half is damaged', async () => {
  const bytes = privateKeyToProtobuf((await newSigner()).key)
  bytes[bytes.length - 5] ^= 1
  await expect(decodeKeyFile(bytes, 'f')).rejects.toThrow('damaged')
})

it('gives racing first starts one identity', async () => {
  const directory = await tempDirectory()
  const [first, ...rest] = await Promise.all([1, 2, 3].map(async () => loadIdentity(directory)))
  expect(rest.map(key => key.equals(first))).toEqual([true, true])
  expect(await readdir(directory)).toEqual(['identity.key'])
})
