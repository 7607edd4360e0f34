import { describeDuration } from '../../files/units.js'
import { bootstrapLines } from '../bootstrap-lines.js'
import { connect } from '../connect.js'
import { commonOptions, examples } from '../options.js'
import { note, printJson, printTable } from '../output.js'
import type { Command } from 'commander'

const ALONE = 'No peers yet; start the daemon with --bootstrap to join some.'
const LEADS_NOWHERE = 'No peers yet; no bootstrap address leads to another server.'
const UNANSWERED = 'No peer has answered; check that a server runs at one of the bootstrap addresses, ' +
  'or start the daemon with none to go on alone.'

export function define (command: Command): void {
  command
    .description('List the servers that the daemon has spoken to, nearest first, each up, down or banned.')
    .option('--forget [peer...]', 'stop waiting for these peers, or for all that are down, since they will not return')
    .addHelpText('after', examples('drs peers', 'drs peers --json', 'drs peers --forget'))
    .action(async ({ forget }: { forget?: true | string[] }) => {
      const { directory, json } = commonOptions(command)
      if (forget != null) {
        // Listing must not wait for the store's code to load.
        const { forgetPeers } = await import('../forget-peers.js')
        return forgetPeers(directory, forget === true ? [] : forget, json)
      }
      const client = await connect(directory)
      const peers = await client.peers()
      if (json) {
        for (const peer of peers) await printJson(peer)
        return
      }
      const status = await client.status()
      const entrances = bootstrapLines(status)
      const rows = peers.map(({ peerId, state, addresses }) => [peerId, state, addresses.join(' ')])
      if (rows.length > 0) await printTable(['PEER ID', 'STATE', 'ADDRESSES'], rows)
      else note(status.state !== 'alone' ? UNANSWERED : entrances.length > 0 ? LEADS_NOWHERE : ALONE)
      for (const line of entrances) note(`Bootstrap ${line}`)
      for (const { peerId, clockSkewMs = 0 } of peers.filter(({ clockSkewMs = 0 }) => clockSkewMs !== 0)) {
        const skew = `${describeDuration(Math.abs(clockSkewMs))} ${clockSkewMs > 0 ? 'ahead of' : 'behind'}`
        note(`The clock of ${peerId} is ${skew} this node's.`)
      }
    })
}
