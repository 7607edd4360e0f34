import { hasCode } from '../common/errors.js'
import { multihashesOf, noteOfForgotten, peersInNote } from '../service/owners/forget.js'
import { storageError } from '../store/committer.js'
import { checkFormat } from '../store/format.js'
import { FORGOTTEN, KNOWN_PEERS } from '../store/layout.js'
import { tableOf } from '../store/level-table.js'
import { under } from '../store/table.js'
import { connect } from './connect.js'
import { counted, note, print, printJson } from './output.js'
import { withStoppedStore } from './stopped-store.js'
import type { Table, Write } from '../store/table.js'

const ONLY_A_CLIENT = 'This node is a client, so the servers go on waiting; run this on one of them too.'

/** With no peers named, a running daemon forgets those that are away, and a stopped one forgets them all. */
export async function forgetPeers (directory: string, named: string[], json: boolean): Promise<void> {
  const multihashes = multihashesOf(named)
  const client = await connect(directory).catch(error => {
    if (!hasCode(error, 'ERR_CONNECTION')) throw error
  })
  if (client == null) return forgetWhileStopped(directory, multihashes, json)

  const peers = await client.forget(named)
  if (json) await printJson({ forgotten: peers.length > 0, peers })
  else if (peers.length === 0) await print('No peer is away, so none is forgotten.')
  else await print(`${counted(peers.length, 'peer')} forgotten:`, ...peers)
  if (peers.length > 0 && (await client.status()).mode === 'client') note(ONLY_A_CLIENT)
}

async function forgetWhileStopped (directory: string, peers: Uint8Array[], json: boolean): Promise<void> {
  await withStoppedStore(directory, 'run drs peers --forget again', async datastore => {
    const forgotten = await noteForgetting(tableOf(datastore), peers).catch(error => { throw storageError(error) })
    const outcome = forgotten ? 'The remembered peers are forgotten.' : 'No peers were remembered.'
    if (json) await printJson({ forgotten })
    else if (peers.length > 0) await print('They will be forgotten when the daemon next starts.')
    else await print(`${outcome} To go on alone, start the daemon with no bootstrap peers.`)
  })
}

/** Resolves with whether there was anyone to forget. */
async function noteForgetting (table: Table, peers: Uint8Array[]): Promise<boolean> {
  await checkFormat(table)
  if (peers.length > 0) {
    const row = await table.get(FORGOTTEN)
    const earlier = row == null ? undefined : peersInNote(row)
    const isEveryoneNoted = earlier?.length === 0
    if (!isEveryoneNoted) await table.write([[FORGOTTEN, noteOfForgotten([...earlier ?? [], ...peers])]])
    return true
  }
  // Those of every network, since the daemon may have had its network's name from a flag.
  const rows = await table.scan(under(KNOWN_PEERS), Infinity)
  await table.write([[FORGOTTEN, noteOfForgotten([])], ...rows.map(([key]): Write => [key, undefined])])
  return rows.length > 0
}
