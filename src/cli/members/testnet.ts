// The authority of drs testnet --members.
import { join } from 'node:path'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { bundleToCar } from '../../files/car.js'
import { createDirectory, writeFileDurably } from '../../files/durable.js'
import { loadIdentity } from '../../node/directory/identity.js'
import { Keyring } from '../../node/directory/keyring.js'
import { createCertificate } from '../../record/certificate.js'
import { generateKey } from '../../record/generate-key.js'
import type { Config } from '../../daemon/config-schema.js'

const KEY_NAME = 'authority'

/** Gives the settings that make the node in `directory` a member. The authority's key is kept in `vault`. */
export async function admitToTestnet (
  directory: string,
  vault: string
): Promise<Pick<Config, 'authority' | 'certificate'>> {
  const keyring = new Keyring(vault)
  if (!(await keyring.all()).has(KEY_NAME)) await keyring.add(KEY_NAME, await generateKey())
  const authority = await keyring.get(KEY_NAME)
  await createDirectory(directory)
  const member = peerIdFromPrivateKey(await loadIdentity(directory))
  const certificate = join(directory, 'certificate.car')
  await writeFileDurably(certificate, bundleToCar(await createCertificate(authority, { member })))
  return { authority: [peerIdFromPrivateKey(authority).toString()], certificate }
}
