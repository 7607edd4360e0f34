// The named keys of a data directory: keys/<name>.key, and the node's own as `self`.
import { readdir, stat } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { DrsError, hasCode, quote } from '../../common/errors.js'
import { fileError, usageError } from '../../files/errors.js'
import { createDirectory, createFileDurably } from '../../files/durable.js'
import { encodeKeyFile, identityPath, readKeyFile } from './identity.js'
import type { PrivateKey } from '@libp2p/interface'

export const SELF = 'self'

// Shorter than any peer ID, so that either can stand in one place.
const NAME = /^[\p{L}\p{N}][\p{L}\p{N}._-]{0,39}$/u
const FOLDER = 'keys'
const SUFFIX = '.key'

/** It looks at the files at every call, so a running daemon sees a key as soon as it is made. */
export class Keyring {
  private readonly decoded = new Map<string, { stamp: string, key: PrivateKey }>()

  /** `onDamaged` hears of the files that `all` leaves out. */
  constructor (private readonly directory: string, private readonly onDamaged?: (error: unknown) => void) {}

  async get (name: string): Promise<PrivateKey> {
    const path = this.pathOf(name)
    const stamp = await stat(path).then(({ ino, mtimeMs, size }) => `${ino} ${mtimeMs} ${size}`, () => '')
    const known = this.decoded.get(name)
    const key = known?.stamp === stamp ? known.key : await readKeyFile(path)
    if (key == null) {
      throw new DrsError(
        'ERR_UNKNOWN_SIGNER',
        `There is no key named ${quote(name)}; see drs key list, or make it with drs key create`
      )
    }
    this.decoded.set(name, { stamp, key })
    return key
  }

  /** Every key that can be read, by name. */
  async all (): Promise<Map<string, PrivateKey>> {
    const folder = join(this.directory, FOLDER)
    const files = await readdir(folder).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'ENOENT') this.onDamaged?.(fileError('read', folder, error))
      return []
    })
    const names = files
      .filter(file => file.endsWith(SUFFIX))
      .map(file => file.slice(0, -SUFFIX.length))
      .filter(name => NAME.test(name))
      .sort()
    const keys = new Map<string, PrivateKey>()
    for (const name of [SELF, ...names]) {
      try {
        keys.set(name, await this.get(name))
      } catch (error) {
        if (!hasCode(error, 'ERR_UNKNOWN_SIGNER')) this.onDamaged?.(error)
      }
    }
    return keys
  }

  /** Never replaces a key. */
  async add (name: string, key: PrivateKey): Promise<void> {
    const path = this.pathOf(name)
    await createDirectory(dirname(path))
    if (!await createFileDurably(path, encodeKeyFile(key))) {
      throw new DrsError('ERR_CONFLICT', `There is a key named ${quote(name)} already; choose another name`)
    }
  }

  private pathOf (name: string): string {
    if (name === SELF) return identityPath(this.directory)
    const plain = name.normalize('NFC')
    if (!NAME.test(plain)) {
      throw usageError(
        `${quote(name)} cannot name a key; use a name from drs key list, of up to 40 letters, digits, dots and dashes`
      )
    }
    return join(this.directory, FOLDER, plain + SUFFIX)
  }
}
