// What the commands that sign without a daemon share.
import { existsSync } from 'node:fs'
import { writeFile } from 'node:fs/promises'
import { bundleToCar } from '../node/car.js'
import { fileError, quotePath, usageError } from '../node/errors.js'
import { createDirectory } from '../node/files.js'
import { identityPath, loadIdentity } from '../node/identity.js'
import { Keyring, SELF } from '../node/keyring.js'
import { note, print, printJson, write } from './output.js'
import type { Bundle } from '../record/blocks.js'
import type { PrivateKey } from '@libp2p/interface'

export async function signingKey (directory: string, name = SELF): Promise<PrivateKey> {
  if (name !== SELF || existsSync(identityPath(directory))) return new Keyring(directory).get(name)
  await createDirectory(directory)
  const key = await loadIdentity(directory)
  note(`There was no identity, so one was made in ${quotePath(identityPath(directory))}.`)
  return key
}

/** The file to write, or undefined for standard output. */
export function carDestination (output: string | undefined, json: boolean): string | undefined {
  if (output != null && output !== '-') return output
  if (json || process.stdout.isTTY) throw usageError(`A CAR file is binary; name one with --output${json ? '' : ', or redirect the output'}`)
  return undefined
}

export async function saveBundle (bundle: Bundle, file: string | undefined, json: boolean): Promise<void> {
  if (file == null) return write(bundleToCar(bundle))
  await writeFile(file, bundleToCar(bundle)).catch(error => { throw fileError('write', file, error) })
  await (json ? printJson({ cid: bundle.cid, file }) : print(bundle.cid.toString()))
}
