// A directory remembers that its node had a swarm key, since a start without it would open the records to anyone.
import { join } from 'node:path'
import { warnOnce } from '../../common/warn.js'
import { readSmallFile, writeFileDurably } from '../../files/durable.js'
import { quotePath } from '../../files/errors.js'

const NOTE = 'This node has run with a swarm key. While this file exists, a start without one gets a warning.\n'

export async function checkPrivacy (directory: string, hasSwarmKey: boolean): Promise<void> {
  const path = join(directory, 'private')
  const wasPrivate = await readSmallFile(path).catch(() => undefined) != null
  // A node on a full disk can still serve what it has.
  if (hasSwarmKey && !wasPrivate) await writeFileDurably(path, NOTE).catch(() => {})
  if (hasSwarmKey || !wasPrivate) return
  const fault = 'This node had a swarm key and now has none, so anyone can connect and read its records'
  warnOnce(`${fault}; start it with the key, or if this is meant, remove ${quotePath(path)}`)
}
