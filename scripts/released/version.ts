// A built copy of the package, known only by what its manifest makes public.
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'

export interface Version {
  name: string
  /** The script of the `drs` command. */
  main: string
  /** The module `libp2p-drs/client`. */
  client: string
  /** The Node that runs its command. */
  node: string
}

interface Manifest {
  bin: { drs: string }
  exports: Record<string, { default: string }>
}

export async function versionIn (folder: string, name: string): Promise<Version> {
  const manifest: Manifest = JSON.parse(await readFile(join(folder, 'package.json'), 'utf8'))
  return {
    name,
    main: join(folder, manifest.bin.drs),
    client: join(folder, manifest.exports['./client'].default),
    node: process.execPath
  }
}
