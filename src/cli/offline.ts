// What the commands that sign without a daemon share.
import { existsSync } from 'node:fs'
import { bundleToCar } from '../files/car.js'
import { quotePath, usageError } from '../files/errors.js'
import { createDirectory } from '../files/durable.js'
import { identityPath, loadIdentity } from '../node/directory/identity.js'
import { Keyring, SELF } from '../node/directory/keyring.js'
import { endOf } from '../record/life.js'
import { save } from './destination.js'
import { note, print, printJson } from './output.js'
import type { Bundle } from '../record/blocks.js'
import type { LifeOptions } from '../record/life.js'
import type { PrivateKey } from '@libp2p/interface'

export function refusePastEnd (life: LifeOptions, effect: string): void {
  const now = Date.now()
  if (endOf(life, now) <= now) throw usageError(`--expires is in the past, so ${effect}; give a later date`)
}

export async function signingKey (directory: string, name = SELF): Promise<PrivateKey> {
  if (name !== SELF || existsSync(identityPath(directory))) return new Keyring(directory).get(name)
  await createDirectory(directory)
  const key = await loadIdentity(directory)
  note(`There was no identity, so one was made in ${quotePath(identityPath(directory))}.`)
  return key
}

export async function saveBundle (bundle: Bundle, file: string | undefined, json: boolean): Promise<void> {
  await save([bundleToCar(bundle)], file)
  if (file != null) await (json ? printJson({ cid: bundle.cid, file }) : print(bundle.cid.toString()))
}
