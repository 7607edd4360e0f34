import { DrsError, hasCode } from '../../common/errors.js'
import { formatSize } from '../../files/units.js'
import { GOING_ON_ALONE } from '../../daemon/advice.js'
import { connect } from '../connect.js'
import { finishWithoutReader } from '../exit.js'
import { commonOptions, examples } from '../options.js'
import { counted, fieldLines, print, printJson } from '../output.js'
import type { StatusReply } from '../../http/admin-types.js'
import type { Command } from 'commander'

export function define (command: Command): void {
  command
    .description("Show the daemon's identity, peers and store.")
    .option('--ready', 'fail unless it can serve: not joining, cut off or unable to write')
    .addHelpText('after', examples('drs status', 'drs status --json', 'drs status --ready > /dev/null && echo up'))
    .action(async ({ ready }: { ready?: boolean }) => {
      const { directory, json } = commonOptions(command)
      finishWithoutReader()
      const client = await connect(directory)
      const status = await client.status()
      await (json ? printJson(status) : print(...linesOf(status)))
      if (ready === true) {
        await client.ready().catch(error => { throw hasCode(error, 'ERR_NOT_READY') ? notReady(status) : error })
      }
    })
}

/** The API's own message sends its reader to this command. */
function notReady (status: StatusReply): DrsError {
  return new DrsError('ERR_NOT_READY', `The node is not ready: ${reasonOf(status)}`)
}

function reasonOf ({ state, writable }: StatusReply): string {
  if (state === 'joining') return 'it is still joining'
  if (state === 'cut-off') return 'it is cut off from its peers'
  return writable ? 'its state has just changed' : 'it cannot write to its disk'
}

function trafficOf ({ puts, gets, bytesSent, bytesReceived }: StatusReply['counters']): string {
  const operations = `${counted(puts, 'put')}, ${counted(gets, 'get')}`
  return `${operations}, ${formatSize(bytesSent)} sent, ${formatSize(bytesReceived)} received`
}

function linesOf (status: StatusReply): string[] {
  const { peerId, addresses, network, replicas, mode, state, peers } = status
  const { records, bytes, writable, undelivered, repairBacklog, counters } = status
  const states = {
    joining: 'joining',
    connected: `connected to ${counted(peers, 'peer')}`,
    alone: 'alone: a network of one',
    'cut-off': ['cut off: no peer answers; see drs peers', GOING_ON_ALONE]
  }
  return fieldLines({
    peer: peerId,
    addresses,
    network: `${network}, with ${counted(replicas, 'replica')} a record`,
    state: states[state],
    mode: mode === 'server' ? mode : 'client: it holds no replicas',
    store: `${counted(records, 'record')} in ${formatSize(bytes)}, counting any deletions`,
    disk: writable ? undefined : 'failing: new records are refused; free some space, or check the disk',
    undelivered: undelivered === 0 ? undefined : `${counted(undelivered, 'write')} still short of a majority`,
    repair: repairBacklog === 0 ? undefined : `${counted(repairBacklog, 'zone')} to mend`,
    traffic: trafficOf(counters)
  })
}
