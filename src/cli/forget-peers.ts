import { storageError } from '../store/committer.js'
import { checkFormat } from '../store/format.js'
import { KNOWN_PEERS } from '../store/layout.js'
import { tableOf } from '../store/level-table.js'
import { under } from '../store/table.js'
import { print, printJson } from './output.js'
import { withStoppedStore } from './stopped-store.js'
import type { Table } from '../store/table.js'

export async function forgetPeers (directory: string, json: boolean): Promise<void> {
  await withStoppedStore(directory, 'run drs peers --forget again', async datastore => {
    const forgotten = await removeKnownPeers(tableOf(datastore)).catch(error => { throw storageError(error) })
    const outcome = forgotten ? 'The remembered peers are forgotten.' : 'No peers were remembered.'
    if (json) await printJson({ forgotten })
    else await print(`${outcome} To go on alone, start the daemon with no bootstrap peers.`)
  })
}

/**
 * Those of every network, since the daemon may have had its network's name from a flag. Resolves with whether there
 * were any.
 */
async function removeKnownPeers (table: Table): Promise<boolean> {
  await checkFormat(table)
  const rows = await table.scan(under(KNOWN_PEERS), Infinity)
  if (rows.length > 0) await table.write(rows.map(([key]) => [key, undefined]))
  return rows.length > 0
}
