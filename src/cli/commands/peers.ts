import { canGoOnAlone } from '../../daemon/advice.js'
import { describeDuration } from '../../files/units.js'
import { bootstrapLines } from '../bootstrap-lines.js'
import { connect } from '../connect.js'
import { standingOf } from '../members/lines.js'
import { commonOptions, examples } from '../options.js'
import { note, printJson, printTable } from '../output.js'
import type { Command } from 'commander'

const ALONE = 'No peers yet; start the daemon with --bootstrap to join some.'
const LEADS_NOWHERE = 'No peers yet; no bootstrap address leads to another server.'
const UNANSWERED = 'No peer has answered; check that a server runs at one of the bootstrap addresses, ' +
  'or start the daemon with none to go on alone.'
const NO_MEMBER = 'No member has answered; give the daemon the address of one with --bootstrap.'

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
      const rows = peers.map(({ peerId, state, addresses, membership }) =>
        [peerId, state, addresses.join(' '), ...membership == null ? [] : [standingOf(membership)]])
      const header = ['PEER ID', 'STATE', 'ADDRESSES', ...status.membership == null ? [] : ['MEMBERSHIP']]
      if (rows.length > 0) await printTable(header, rows)
      else if (!canGoOnAlone(status)) note(NO_MEMBER)
      else note(status.state !== 'alone' ? UNANSWERED : entrances.length > 0 ? LEADS_NOWHERE : ALONE)
      for (const line of entrances) note(`Bootstrap ${line}`)
      for (const peerId of status.membership?.expelled ?? []) note(`Expelled: ${peerId}`)
      for (const { peerId, clockSkewMs = 0 } of peers.filter(({ clockSkewMs = 0 }) => clockSkewMs !== 0)) {
        const skew = `${describeDuration(Math.abs(clockSkewMs))} ${clockSkewMs > 0 ? 'ahead of' : 'behind'}`
        note(`The clock of ${peerId} is ${skew} this node's.`)
      }
    })
}
