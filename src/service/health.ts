import { CLOCKS, NETWORK, RECORDS } from '../common/defaults.js'
import { DrsError, hasCode } from '../common/errors.js'
import { warnUser } from '../common/platform.js'
import { Routine, unlessAborted } from '../common/tasks.js'
import { reachOf } from '../network/libp2p/addresses.js'
import { dhtProtocolOf } from '../network/libp2p/kad-dht.js'
import { describeEntrance } from './entrances.js'
import { warningsOfMembers } from './members/status.js'
import type { Warning } from './interface.js'
import type { Screening } from '../network/members/screening.js'
import type { Accord, Difference } from '../network/peers/accord.js'
import type { Bootstrap } from '../network/peers/bootstrap.js'
import type { Attendance } from '../network/peers/attendance.js'
import type { PeerClocks } from '../network/peers/peer-clocks.js'
import type { Role } from '../network/peers/role.js'
import type { Twin } from '../network/peers/twin.js'
import type { Uses } from '../network/shared.js'

interface Parts extends Uses<'book' | 'clock' | 'gate' | 'log' | 'transport'> {
  accord: Accord
  bootstrap: Bootstrap
  attendance: Attendance
  peerClocks: PeerClocks
  role: Role
  twin: Twin
  screening: Screening
  onError(error: unknown): void
}

/** The format in which each warning of the status is logged, for a log that has them from the status already. */
export const STATUS_WARNING = 'warning: %s'

const LIMITED = 'Only limited relay connections lead to the servers, and those carry no records; ' +
  "use a direct address, or turn off the relay's limit"

const NO_MEMBER = 'This node is no member and knows none; give it a valid certificate, or the address of a member'
const LONELY = 'This node is a client and knows no server, so it reads and writes only its own store; give it bootstrap'
const UNITS = [['days', 86_400], ['hours', 3_600], ['minutes', 60]] as const

function describeSkew (aheadMs: number): string {
  const seconds = Math.round(Math.abs(aheadMs) / 1_000)
  const [unit, size] = UNITS.find(([, size]) => seconds >= 2 * size) ?? ['seconds', 1]
  return `This node's clock is ${Math.round(seconds / size)} ${unit} ${aheadMs > 0 ? 'ahead of' : 'behind'}`
}

function describeDifference ({ setting, own, theirs, servers }: Difference): string {
  const others = servers === 1 ? 'a server near it has' : `${servers} servers near it have`
  return `This node has ${setting} ${own}, and ${others} ${theirs}; give all nodes the same`
}

/** What is wrong with this node's host or settings. It warns of that, and stops the calls that it would make unsafe. */
export class Health {
  /** Its store was last used with an authority, and now it has none. */
  hasLostAuthority = false
  private readonly routine: Routine
  private logged = new Set<string>()
  private looks = 0

  constructor (private readonly parts: Parts, private readonly network: string) {
    this.routine = new Routine(parts.clock, NETWORK.heartbeatMs, () => this.logNews(), parts.onError)
  }

  start (): void {
    void this.parts.attendance.joining?.then(() => this.routine.soon())
    this.routine.start()
    this.logNews()
  }

  async stop (): Promise<void> {
    await this.routine.stop()
  }

  warnings (): Warning[] {
    const { accord, book, peerClocks, twin } = this.parts
    const warnings: Warning[] = this.dhtFaults().map(message => ({ code: 'dht', message }))
    if (twin.address != null) warnings.push({ code: 'identity', message: this.twinFault() })
    const { shownMs = 0, provenMs } = peerClocks.skew
    if (Math.abs(shownMs) >= CLOCKS.warningMs) {
      const rest = provenMs === 0 ? "its only peer's; set whichever is wrong" : "its peers'; set it right"
      warnings.push({ code: 'clock', message: `${describeSkew(shownMs)} ${rest}` })
    }
    for (const difference of accord.differences()) {
      const isReplicas = difference.setting === 'replicas'
      const effect = isReplicas && difference.theirs === accord.rival ? '. Until then its strict calls fail' : ''
      warnings.push({ code: isReplicas ? 'replicas' : 'limits', message: describeDifference(difference) + effect })
    }
    if (book.othersUp === 0 && this.isBehindLimits()) warnings.push({ code: 'relay', message: LIMITED })
    return [...warnings, ...warningsOfMembers(this.parts, this.hasLostAuthority)]
  }

  /** Advice for a client that has no peers, which is a network of one that nobody can join. */
  get loneliness (): string | undefined {
    const { book, attendance } = this.parts
    const isLonely = book.othersUp === 0 && !book.isServer && attendance.joining == null && !attendance.hasPeers
    return isLonely ? LONELY : undefined
  }

  checkStrict (): void {
    const { given, rival } = this.parts.accord
    // While it joins, it may have heard only the odd one out.
    if (rival == null || this.parts.attendance.joining != null) return
    const fault = `This node was given replicas ${given}, and its network has ${rival}`
    throw new DrsError('ERR_REPLICAS_DIFFER', `${fault}; give it that number or none, as strict calls fail until then`)
  }

  checkWritable (): void {
    if (this.parts.twin.address != null) throw new DrsError('ERR_IDENTITY_IN_USE', this.twinFault())
  }

  /** A version is the time, so one from the future would outrank every honest write to its slot until then. */
  async checkFitToSign (signal: AbortSignal): Promise<void> {
    const { attendance, peerClocks } = this.parts
    if (attendance.joining != null) await unlessAborted(attendance.joining, signal)
    const measuring = peerClocks.refresh()
    if (measuring != null) await unlessAborted(measuring, signal)
    this.checkWritable()
    const { provenMs } = peerClocks.skew
    if (provenMs <= RECORDS.clockSkewMs) return
    throw new DrsError('ERR_CLOCK', `${describeSkew(provenMs)} its peers', so it signs nothing; set it right`)
  }

  /** Adds to an error that says that nobody answered, if this node knows why. */
  explain (error: unknown): unknown {
    if (!hasCode(error, 'ERR_UNREACHABLE', 'ERR_QUORUM')) return error
    const cause = this.isBehindLimits() ? LIMITED : this.failureToJoin()
    // Callers that share a read share its error.
    if (cause != null && !(error as Error).message.includes(cause)) (error as Error).message += `. ${cause}`
    return error
  }

  /** The address is left out, since a gateway passes errors on to strangers. */
  private failureToJoin (): string | undefined {
    const { book, bootstrap, gate } = this.parts
    if (book.othersUp > 0) return undefined
    if (bootstrap.isEmpty && book.known.length === 0 && !gate.admits(book.self)) return NO_MEMBER
    const isShutOut = [...book.all()].some(({ isClosed }) => isClosed)
    if (isShutOut) return 'The network is for members only, and does not take this node for one'
    const failures = bootstrap.report().map(report => describeEntrance(report).failure)
    const failure = failures.find(found => found != null && found.code !== 'self')
    return failure == null ? undefined : `A bootstrap address has failed (${failure.message})`
  }

  private isBehindLimits (): boolean {
    return [...this.parts.book.all()].some(({ isBehindLimit }) => isBehindLimit)
  }

  private twinFault (): string {
    const fault = `Another node, at ${this.parts.twin.address?.toString()}, has this node's identity`
    return `${fault}, so this one neither serves nor writes; stop the copy, and start it with an empty directory`
  }

  private dhtFaults (): string[] {
    const { book, role, transport } = this.parts
    const faults = []
    const [protocol, wanted] = [transport.lookupProtocol(), dhtProtocolOf(this.network)]
    if (protocol != null && protocol !== wanted) {
      faults.push(`This node's kad-dht has the protocol ${protocol}, and so cannot look up the servers that have ` +
        `the usual one; use drsDht({ network: '${this.network}' }), or give it protocol: '${wanted}'`)
    }
    // Left to itself, kad-dht serves a moment after it has seen a public address.
    const mayYetServe = this.looks < 2 && book.self.addresses.some(address => reachOf(address) === 'public')
    if (role.lacksDht && !mayYetServe) {
      faults.push("This node's kad-dht is a client, so the node holds no replicas; " +
        'use drsDht(), give kad-dht clientMode: false, or give drs client: true if that is meant')
    }
    if (this.parts.screening.hasOpenLookups) {
      faults.push("This node's kad-dht takes strangers into its table, where they can crowd out members; use drsDht()")
    }
    return faults
  }

  private logNews (): void {
    const warnings = this.warnings()
    for (const { code, message } of warnings.filter(({ message }) => !this.logged.has(message))) {
      this.parts.log.error(STATUS_WARNING, message)
      // libp2p's log is off by default, and this is a mistake in the app's own code.
      if (code === 'dht') warnUser(message)
    }
    this.logged = new Set(warnings.map(({ message }) => message))
    if (this.parts.attendance.joining == null) this.looks++
  }
}
