// Tells the operator when the node's state changes, and what to do about it.
import { systemClock } from '../common/clock.js'
import { GOING_ON_ALONE, canGoOnAlone } from './advice.js'
import type { Drs, Status, Warning } from '../service/interface.js'
import type { Logger } from 'pino'

const INTERVAL_MS = 500

type Entry = [level: 'debug' | 'info' | 'warn' | 'error', event: string, message: string]

interface Expectations {
  isClient: boolean
  maxStoreBytes: number
}

const ALONE = 'This node is a network of one until a peer joins it'
const TO_JOIN = 'to join others, give --bootstrap'
const CUT_OFF =
  'Cut off: no peer answers. They are retried; check their addresses, and that the network name and swarm key match.'
const NOT_DIALLED =
  'Peers cannot dial this node, so it is a client and holds no replicas; check --listen, --announce and the firewall'
const UNCERTIFIED =
  'This node has no certificate, so it is a client; drs admit makes one, and --client says that this is meant'
const IN_DOUBT = 'Some zones have no majority of current owners, so their answers are unconfirmed; see drs peers'
const DISK_FAILING = 'Writes to disk fail, so this node refuses new records; free some space, or check the disk'
const NEARLY_FULL = 'The store is full or nearly so, and when full it refuses new records; raise --max-store-bytes'

/** Returns a function that ends the logging. */
export function logStateChanges (
  store: Pick<Drs, 'status'>,
  log: Logger,
  expectations: Expectations,
  clock = systemClock
): () => void {
  let last: Status | undefined
  let cancel: () => void
  const look = (): void => {
    const status = store.status()
    for (const [level, event, message] of changes(last, status, expectations)) {
      log[level]({ event, peers: status.peers }, message)
    }
    last = status
    cancel = clock.after(INTERVAL_MS, look)
  }
  look()
  return () => cancel()
}

// A certificate's warning says each day how near its end is, and each limit that differs has one of its own.
const TOLD_BY_MESSAGE = new Set<Warning['code']>(['certificate', 'limits'])

/** Mostly the code, since a message has figures that drift. */
const topicOf = ({ code, message }: Warning): string => TOLD_BY_MESSAGE.has(code) ? message : code

/** Whether a warning already says why the node holds no replicas. */
function isClientByWarning ({ membership, warnings }: Status): boolean {
  return warnings.some(({ code }) => code === 'identity') || (membership?.state ?? 'member') !== 'member'
}

function* newExpulsions (last: Status | undefined, now: Status): Generator<Entry> {
  const [before, expelled] = [last?.membership?.expelled, now.membership?.expelled ?? []]
  if (before == null || before.length === expelled.length) return
  const known = new Set(before.map(String))
  for (const peer of expelled.map(String)) {
    if (!known.has(peer)) yield ['info', 'expelled', `${peer} has been expelled`]
  }
}

function* changes (last: Status | undefined, now: Status, { isClient, maxStoreBytes }: Expectations): Generator<Entry> {
  if (now.state !== last?.state) {
    if (now.state === 'connected') yield ['info', 'joined', 'Joined the network']
    if (now.state === 'alone') yield ['info', 'alone', now.bootstrap.length > 0 ? ALONE : `${ALONE}; ${TO_JOIN}`]
    if (now.state === 'cut-off') yield ['warn', 'cut-off', canGoOnAlone(now) ? `${CUT_OFF} ${GOING_ON_ALONE}` : CUT_OFF]
  } else if (now.peers !== last.peers) {
    yield ['debug', 'peers', 'The number of peers changed']
  }
  if (!isClient && now.mode !== (last?.mode ?? 'server')) {
    if (now.mode === 'server') yield ['info', 'server', 'Peers can dial this node, so it holds replicas']
    else if (now.leaving === true) yield ['info', 'left', 'This node has handed its records over, and can be stopped']
    else if (now.membership?.state === 'stranger') yield ['warn', 'client', UNCERTIFIED]
    else if (!isClientByWarning(now)) yield ['warn', 'client', NOT_DIALLED]
  }
  const warned = new Set(last?.warnings.map(topicOf))
  for (const warning of now.warnings) {
    const { code, message } = warning
    if (!warned.has(topicOf(warning))) yield [code === 'identity' ? 'error' : 'warn', code, message]
  }
  yield* newExpulsions(last, now)
  for (const [index, { address, failure }] of now.bootstrap.entries()) {
    const isNews = failure != null && failure.code !== 'self' && failure.code !== last?.bootstrap[index].failure?.code
    const level = now.state === 'connected' ? 'info' : 'warn'
    if (isNews) yield [level, 'bootstrap', `Cannot join through ${address.toString()}: ${failure.message}`]
  }
  if (now.writable !== (last?.writable ?? true)) {
    yield now.writable
      ? ['info', 'disk-recovered', 'The disk takes writes again']
      : ['error', 'disk-failing', DISK_FAILING]
  }
  const isInDoubt = (status?: Status): boolean => status?.state === 'connected' && status.zones.inDoubt > 0
  if (isInDoubt(now) && !isInDoubt(last)) yield ['warn', 'in-doubt', IN_DOUBT]
  if (isInDoubt(last) && now.zones.inDoubt === 0) yield ['info', 'sure', 'Every zone has its majority again']
  const isNearlyFull = (status?: Status): boolean =>
    status?.full === true || (status?.bytes ?? 0) >= 0.95 * maxStoreBytes
  if (isNearlyFull(now) && !isNearlyFull(last)) yield ['warn', 'store-full', NEARLY_FULL]
}
