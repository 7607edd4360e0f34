// Who may use the admin API.
import { hash, randomBytes, timingSafeEqual } from 'node:crypto'
import { HTTP } from '../common/defaults.js'
import { DrsError, quote } from '../common/errors.js'
import { sha256Hex } from '../common/platform.js'
import { checkToken } from './wire.js'
import type { Clock } from '../common/clock.js'
import type { IncomingMessage } from 'node:http'

const LOOPBACK = /^(localhost|127(\.\d{1,3}){3}|::1)$/
const HOST = /^(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d{1,5})?$/

const digestOf = (secret: string): Buffer => hash('sha256', secret, 'buffer')

function answersTo (name: string, { localAddress }: IncomingMessage['socket'], allowedHosts: string[]): boolean {
  if (LOOPBACK.test(name) || name === localAddress?.replace(/^::ffff:/, '')) return true
  return allowedHosts.some(allowed => allowed.toLowerCase() === name)
}

/** Keeps out web pages: one from another origin, and one whose name has been pointed at this machine. */
export function checkOrigin ({ headers, socket }: IncomingMessage, allowedHosts: string[]): void {
  const host = headers.host?.toLowerCase() ?? ''
  const [, ipv6, other] = HOST.exec(host) ?? []
  const name = ipv6 ?? other
  if (name == null || !answersTo(name, socket, allowedHosts)) {
    throw new DrsError(
      'ERR_FORBIDDEN',
      `The admin API does not answer to the host ${quote(host)}; use its address, or add the name to its allowed hosts`
    )
  }
  if (headers.origin != null && ![`http://${host}`, `https://${host}`].includes(headers.origin.toLowerCase())) {
    throw new DrsError(
      'ERR_FORBIDDEN',
      `The admin API does not serve pages from ${quote(headers.origin)}; use the gateway`
    )
  }
}

/** Random secrets that lapse. Only their digests are kept, so the time of a look-up tells nothing. */
class Secrets {
  private readonly ends = new Map<string, number>()

  constructor (private readonly clock: Clock, private readonly lifeMs: number) {}

  issue (): string {
    const secret = randomBytes(24).toString('base64url')
    this.ends.set(sha256Hex(secret), this.clock.now() + this.lifeMs)
    if (this.ends.size > HTTP.maxSessions) this.ends.delete([...this.ends.keys()][0])
    return secret
  }

  has (secret: string): boolean {
    return this.clock.now() < (this.ends.get(sha256Hex(secret)) ?? -Infinity)
  }

  take (secret: string): boolean {
    return this.has(secret) && this.ends.delete(sha256Hex(secret))
  }
}

/** The daemon's token, and the dashboard's sessions, which keep that token out of browsers and their history. */
export class Access {
  private readonly token: Buffer
  private readonly codes: Secrets
  private readonly sessions: Secrets

  constructor (token: string, clock: Clock) {
    checkToken(token)
    this.token = digestOf(token)
    this.codes = new Secrets(clock, HTTP.signInCodeLifeMs)
    this.sessions = new Secrets(clock, HTTP.sessionLifeMs)
  }

  check ({ headers }: IncomingMessage): 'token' | 'session' {
    const given = /^Bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1] ?? ''
    if (timingSafeEqual(digestOf(given), this.token)) return 'token'
    if (this.sessions.has(given)) return 'session'
    throw new DrsError(
      'ERR_UNAUTHENTICATED',
      "The token is missing or wrong; send the one in the daemon's directory as Authorization: Bearer <token>"
    )
  }

  /** A session cannot ask for one, or it would never end. */
  newCode (request: IncomingMessage): string {
    if (this.check(request) !== 'token') {
      throw new DrsError('ERR_FORBIDDEN', 'A session cannot start another; run drs dashboard')
    }
    return this.codes.issue()
  }

  signIn (code: string): string {
    if (!this.codes.take(code)) {
      throw new DrsError(
        'ERR_UNAUTHENTICATED',
        'The link has been used, or has lapsed; run drs dashboard for a new one'
      )
    }
    return this.sessions.issue()
  }
}
