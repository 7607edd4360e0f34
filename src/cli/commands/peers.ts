import { connect } from '../connect.js'
import { commonOptions, examples } from '../options.js'
import { note, printJson, printTable } from '../output.js'
import type { Command } from 'commander'

export function define (command: Command): void {
  command
    .description('List the servers that the daemon has spoken to, nearest first, each up, down or banned.')
    .addHelpText('after', examples('drs peers', 'drs peers --json'))
    .action(async () => {
      const { directory, json } = commonOptions(command)
      const peers = await (await connect(directory)).peers()
      if (json) for (const peer of peers) await printJson(peer)
      else if (peers.length === 0) note('No peers yet; start the daemon with --bootstrap to join some.')
      else await printTable(['PEER ID', 'STATE', 'ADDRESSES'], peers.map(({ peerId, state, addresses }) => [peerId, state, addresses.join(' ')]))
    })
}
