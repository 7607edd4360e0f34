// POSIX drops a process's lock on a file when the process closes any descriptor of that file. LevelDB does just that
// when it refuses a second open, so the second open must be refused before LevelDB sees it.
import { fstatSync, readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import type { BigIntStats } from 'node:fs'

// On the global object, since a hot reload or a second copy of the package has modules of its own.
const CLAIMS = Symbol.for('libp2p-drs.open-stores')
const claims = (globalThis as { [CLAIMS]?: Set<string> })[CLAIMS] ??= new Set()

/** The same under any spelling of a path, and through any link or mount. */
const identityOf = ({ dev, ino }: BigIntStats): string => `${dev}:${ino}`

/** Returns a function that gives the folder up again, or undefined if this process has it open. */
export function claimLevelFolder (folder: string): (() => void) | undefined {
  const identity = identityOf(statSync(folder, { bigint: true }))
  if (claims.has(identity) || hasDescriptorOf(join(folder, 'LOCK'))) return undefined
  claims.add(identity)
  return () => claims.delete(identity)
}

/** Finds what no claim shows: a worker thread's store, or one that the app has opened itself. */
function hasDescriptorOf (path: string): boolean {
  const file = statSync(path, { bigint: true, throwIfNoEntry: false })
  if (file == null) return false
  return ownDescriptors().some(descriptor => {
    try {
      return identityOf(fstatSync(descriptor, { bigint: true })) === identityOf(file)
    } catch {
      // It has been closed since it was listed.
      return false
    }
  })
}

/** None on Windows, whose locks do not have this flaw. */
function ownDescriptors (): number[] {
  try {
    return readdirSync('/dev/fd').map(Number)
  } catch {
    return []
  }
}
