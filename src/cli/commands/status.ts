import { DrsError, hasCode } from '../../common/errors.js'
import { describeDuration, formatSize } from '../../files/units.js'
import { GOING_ON_ALONE, canGoOnAlone } from '../../daemon/advice.js'
import { bootstrapLines } from '../bootstrap-lines.js'
import { connect } from '../connect.js'
import { finishWithoutReader } from '../exit.js'
import { membershipFields } from '../members/lines.js'
import { commonOptions, examples } from '../options.js'
import { counted, fieldLines, print, printJson } from '../output.js'
import type { StatusReply } from '../../http/admin-types.js'
import type { Command } from 'commander'

const LEAVING = { server: 'it is handing its records over', client: 'it has left' }

export function define (command: Command): void {
  command
    .description("Show the daemon's identity, peers and store.")
    .option('--ready', 'fail unless it can serve: not joining, cut off, unable to write, a twin, expired or expelled')
    .option('--safe', 'fail unless it can be stopped without costing any zone its majority')
    .addHelpText('after', examples(
      'drs status',
      'drs status --json',
      'drs status --ready > /dev/null && echo up',
      'until drs status --safe > /dev/null; do sleep 1; done'
    ))
    .action(async ({ ready, safe }: { ready?: boolean, safe?: boolean }) => {
      const { directory, json } = commonOptions(command)
      finishWithoutReader()
      const client = await connect(directory)
      const status = await client.status()
      await (json ? printJson(status) : print(...linesOf(status)))
      if (ready === true) {
        await client.ready().catch(error => { throw hasCode(error, 'ERR_NOT_READY') ? notReady(status) : error })
      }
      if (safe === true && !await client.canStop()) {
        const fault = 'Stopping this node now would leave a zone without a majority of current owners'
        const advice = status.state === 'alone'
          ? 'it is the only server, so its records are out of reach until it starts again'
          : 'wait for the other servers (it takes three or more), or hand over with drs leave'
        throw new DrsError('ERR_NOT_SAFE', `${fault}; ${advice}`)
      }
    })
}

/** The API's own message sends its reader to this command. */
function notReady (status: StatusReply): DrsError {
  return new DrsError('ERR_NOT_READY', `The node is not ready: ${reasonOf(status)}`)
}

function reasonOf ({ membership, state, warnings = [], writable }: StatusReply): string {
  if (warnings.some(({ code }) => code === 'identity')) return 'another node has its identity'
  if (membership?.state === 'expelled') return 'it has been expelled'
  if (membership?.state === 'expired') return 'its certificate has ended'
  if (state === 'joining') return 'it is still joining'
  if (state === 'cut-off') return 'it is cut off from its peers'
  return writable ? 'its state has just changed' : 'it cannot write to its disk'
}

function trafficOf ({ puts, gets, bytesSent, bytesReceived }: StatusReply['counters']): string {
  const operations = `${counted(puts, 'put')}, ${counted(gets, 'get')}`
  return `${operations}, ${formatSize(bytesSent)} sent, ${formatSize(bytesReceived)} received`
}

function clockOf (aheadMs: number): string {
  if (aheadMs === 0) return "within a second of its peers'"
  return `${describeDuration(Math.abs(aheadMs))} ${aheadMs > 0 ? 'ahead of' : 'behind'} its peers'`
}

function zonesOf ({ owned, short, inDoubt }: StatusReply['zones'], state: StatusReply['state']): string[] {
  if (short + inDoubt === 0) return [`${owned}, all at full strength`]
  const counts = `${owned}, of which ${short} short of copies and ${inDoubt} in doubt`
  // The state of a node that is cut off has advice of its own.
  if (inDoubt === 0 || state === 'cut-off') return [counts]
  return [counts, 'If the servers that are down will not return, run drs peers --forget']
}

function linesOf (status: StatusReply): string[] {
  const { peerId, addresses, network, replicas, mode, state, peers } = status
  const { records, bytes, writable, undelivered, repairBacklog, counters } = status
  // A released daemon has none of these.
  const { zones = { owned: 0, short: 0, inDoubt: 0 }, owed = 0, warnings = [], clockSkewMs } = status
  const states = {
    joining: 'joining',
    connected: `connected to ${counted(peers, 'peer')}`,
    alone: 'alone: a network of one',
    'cut-off': ['cut off: no peer answers; see drs peers', ...canGoOnAlone(status) ? [GOING_ON_ALONE] : []]
  }
  return fieldLines({
    peer: peerId,
    addresses,
    network: `${network}, with ${counted(replicas, 'replica')} a record`,
    state: states[state],
    ...membershipFields(status.membership),
    warning: warnings.map(({ message }) => message),
    bootstrap: bootstrapLines(status),
    clock: clockSkewMs == null ? undefined : clockOf(clockSkewMs),
    mode: mode === 'server' ? mode : 'client: it holds no replicas',
    leaving: status.leaving === true ? LEAVING[mode] : undefined,
    store: `${counted(records, 'record')} in ${formatSize(bytes)}, counting any deletions`,
    full: status.full === true ? 'new records are refused, and repair brings none; raise --max-store-bytes' : undefined,
    disk: writable ? undefined : 'failing: new records are refused; free some space, or check the disk',
    undelivered: undelivered === 0 ? undefined : `${counted(undelivered, 'write')} still short of a majority`,
    zones: zones.owned === 0 ? undefined : zonesOf(zones, state),
    owed: owed === 0 ? undefined : `${counted(owed, 'record')} still to hand on to other servers`,
    repair: repairBacklog === 0 ? undefined : `${counted(repairBacklog, 'zone')} to mend`,
    traffic: trafficOf(counters)
  })
}
