import { connect } from '../connect.js'
import { commonOptions, examples } from '../options.js'
import { note, printJson, printTable } from '../output.js'
import type { Command } from 'commander'

export function define (command: Command): void {
  command
    .description('List the servers that the daemon has spoken to, nearest first, each up, down or banned.')
    .option('--forget', 'with the daemon stopped, remove the peers that it remembers, so that it can go on alone')
    .addHelpText('after', examples('drs peers', 'drs peers --json', 'drs peers --forget'))
    .action(async ({ forget }: { forget?: boolean }) => {
      const { directory, json } = commonOptions(command)
      // Listing must not wait for the store's code to load.
      if (forget === true) return (await import('../forget-peers.js')).forgetPeers(directory, json)
      const peers = await (await connect(directory)).peers()
      if (json) {
        for (const peer of peers) await printJson(peer)
      } else if (peers.length === 0) {
        note('No peers yet; start the daemon with --bootstrap to join some.')
      } else {
        const rows = peers.map(({ peerId, state, addresses }) => [peerId, state, addresses.join(' ')])
        await printTable(['PEER ID', 'STATE', 'ADDRESSES'], rows)
      }
    })
}
