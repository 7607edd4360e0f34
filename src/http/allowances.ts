// What the gateway lets its callers spend.
import { isIP } from 'node:net'
import { normalizeIP } from '@fastify/rate-limit'
import { cacheOf } from '../common/cache.js'
import { GATEWAY } from '../common/defaults.js'
import { DrsError } from '../common/errors.js'
import { TokenBucket } from '../common/token-bucket.js'
import { EVENTS_TYPE } from './wire.js'
import type { Route } from './route.js'
import type { Clock } from '../common/clock.js'
import type { FastifyReply, FastifyRequest } from 'fastify'

export interface GatewayLimits {
  /** From one address, which may send twice as many at once. 50 by default. */
  requestsPerSecond: number
  /** Open watches in all. 1,024 by default. */
  maxWatchers: number
  /** 32 by default. */
  maxWatchersPerAddress: number
}

/** Work under way, bounded for each address and for all. */
class Places {
  private readonly byAddress = new Map<string, number>()
  private taken = 0

  constructor (private readonly what: string, private readonly each: number, private readonly all: number) {}

  /** Returns the function that gives the place back. */
  take (address: string): () => void {
    if ((this.byAddress.get(address) ?? 0) >= this.each) {
      throw new DrsError(
        'ERR_RATE_LIMITED',
        `One address may have ${this.each} ${this.what} open at once; end one first`
      )
    }
    if (this.taken >= this.all) {
      throw new DrsError('ERR_BUSY', `The gateway has its limit of ${this.all} ${this.what} open; try again later`)
    }
    this.add(address, 1)
    return () => this.add(address, -1)
  }

  private add (address: string, change: number): void {
    const count = (this.byAddress.get(address) ?? 0) + change
    this.taken += change
    if (count === 0) this.byAddress.delete(address)
    else this.byAddress.set(address, count)
  }
}

/** A proxy may forward any text, and each spelling would get its own allowance. Some add the caller's port. */
function addressOf ({ ip = '', socket }: FastifyRequest): string {
  const host = isIP(ip) === 0 ? ip.replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2') : ip
  return normalizeIP(isIP(host) === 0 ? socket.remoteAddress ?? '' : host, GATEWAY.ipv6PrefixBits)
}

export class Allowances {
  readonly limits: GatewayLimits
  private readonly buckets = cacheOf<string, TokenBucket>(GATEWAY.rememberedAddresses)
  private readonly requests = new Places('requests', GATEWAY.maxRequestsPerAddress, GATEWAY.maxRequests)
  private readonly watchers: Places

  constructor (given: Partial<GatewayLimits>, private readonly clock: Clock) {
    const {
      requestsPerSecond = GATEWAY.requestsPerSecond,
      maxWatchers = GATEWAY.maxWatchers,
      maxWatchersPerAddress = GATEWAY.maxWatchersPerAddress
    } = given
    this.limits = { requestsPerSecond, maxWatchers, maxWatchersPerAddress }
    this.watchers = new Places('watches', maxWatchersPerAddress, maxWatchers)
  }

  checkRate (request: FastifyRequest, reply: FastifyReply): void {
    const { requestsPerSecond } = this.limits
    const address = addressOf(request)
    const burst = GATEWAY.burstSeconds * requestsPerSecond
    const bucket = this.buckets.get(address) ?? new TokenBucket(requestsPerSecond, burst)
    this.buckets.set(address, bucket)
    const waitMs = bucket.waitMs(this.clock.now())
    if (waitMs === 0) return bucket.take()
    reply.header('retry-after', Math.ceil(waitMs / 1_000))
    throw new DrsError('ERR_RATE_LIMITED', `One address may send ${requestsPerSecond} requests a second; slow down`)
  }

  /** The route, holding a place until its reply has been sent. */
  counted (route: Route): Route {
    const places = route.reply.type === EVENTS_TYPE ? this.watchers : this.requests
    return { ...route, admit: request => places.take(addressOf(request)) }
  }
}
