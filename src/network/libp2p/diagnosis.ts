// Works out why a dial failed. libp2p's errors do not tell a wrong swarm key from a host that says nothing.
import { startsWith, utf8 } from '../../common/bytes.js'
import { hasCode } from '../../common/errors.js'
import { greet } from '../../common/platform.js'
import { withTimeout } from '../../common/tasks.js'
import { isPortClosed, isTurnedAway } from './transport.js'
import type { DialFailure } from './transport.js'
import type { Clock } from '../../common/clock.js'
import type { Multiaddr } from '@multiformats/multiaddr'

interface FailedDial {
  address: Multiaddr
  error: unknown
  hasSwarmKey: boolean
  clock: Clock
  signal: AbortSignal
}

const GREETING_MS = 1_000
// What a libp2p node says first, and answers in kind. One with a swarm key sends a random nonce instead.
const MULTISTREAM = utf8('\x13/multistream/1.0.0\n')
const NONCE_BYTES = 24
const PLAIN_TCP = /^\/(?:ip[46]|dns[46]?)\/([^/]+)\/tcp\/(\d+)(?:\/p2p\/\w+)?$/

export async function diagnose (dial: FailedDial): Promise<DialFailure> {
  const { address, error, hasSwarmKey, clock, signal: stopped } = dial
  const evident = evidentIn(error)
  const [, host, port] = PLAIN_TCP.exec(address.toString()) ?? []
  if (evident != null || host == null) return evident ?? guessFrom(error)
  let answer: Uint8Array
  try {
    answer = await withTimeout(clock, GREETING_MS, stopped, signal => greet(host, Number(port), MULTISTREAM, signal))
  } catch (error) {
    return evidentIn(error) ?? guessFrom(error)
  }
  if (answer.byteLength === 0) return 'turned-away'
  if (startsWith(answer, MULTISTREAM)) return hasSwarmKey ? 'swarm-key' : guessFrom(error)
  return answer.byteLength === NONCE_BYTES ? 'swarm-key' : 'not-libp2p'
}

function evidentIn (error: unknown): DialFailure | undefined {
  const text = String(error)
  if (isPortClosed(error)) return 'refused'
  if (/ENOTFOUND|EAI_AGAIN|ENODATA|DNS/.test(text)) return 'unresolved'
  if (/UnexpectedPeer|does not match expected/.test(text)) return 'other-peer'
  if (/NoValidAddresses|DialDenied|ConnectionIntercepted|InvalidMultiaddr/.test(text)) return 'undialable'
  return undefined
}

function guessFrom (error: unknown): DialFailure {
  return !hasCode(error, 'ERR_TIMEOUT') && isTurnedAway(error) ? 'turned-away' : 'silent'
}
