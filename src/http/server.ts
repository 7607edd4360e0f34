// What the admin API and the gateway share: one listener that serves a list of routes.
import { once } from 'node:events'
import Fastify, { LogController } from 'fastify'
import { systemClock } from '../common/clock.js'
import { HTTP } from '../common/defaults.js'
import { localEndpointOf } from '../common/endpoint.js'
import { DrsError, listenError, quote } from '../common/errors.js'
import { Connections } from './connections.js'
import { bodyOf, failureOf, statusOf } from './failures.js'
import { stringifyJson } from './json.js'
import { readBody, readQuery, refuseConditions, wrongTypeError } from './request.js'
import { stream } from './streams.js'
import { EVENTS_TYPE, JSON_TYPE, LINES_TYPE } from './wire.js'
import type { Call, Route } from './route.js'
import type { Items } from './streams.js'
import type { Clock } from '../common/clock.js'
import type { Limits } from '../common/limits.js'
import type { DrsNode } from '../node/options.js'
import type {
  FastifyBaseLogger,
  FastifyError,
  FastifyInstance,
  FastifyReply,
  FastifyRequest,
  FastifyServerOptions
} from 'fastify'
import type { AddressInfo, Socket } from 'node:net'

export interface ListenerOptions {
  node: DrsNode
  /** `127.0.0.1` by default. */
  host?: string
  /** A free one by default. */
  port?: number
  /** A pino logger. Requests are logged at `debug`. */
  logger?: FastifyBaseLogger
  /** The node's limits, where they are not the defaults. */
  limits?: Partial<Limits>
  clock?: Clock
}

export interface Listener {
  /** With no slash at the end. For a wildcard address, the loopback one. */
  url: string
  /** Ends watches at once, and other requests after a moment's grace. Call it before the node stops. */
  close(): Promise<void>
}

declare module 'fastify' {
  interface FastifyContextConfig {
    route?: Route
  }
}

const HEADERS = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff', 'referrer-policy': 'no-referrer' }
const DEADLINE_CHECK_MS = 500

export class Server {
  readonly app: FastifyInstance
  private readonly clock: Clock
  private readonly connections = new Connections()

  constructor (
    private readonly options: Omit<ListenerOptions, 'node' | 'limits'>,
    settings: Pick<FastifyServerOptions, 'bodyLimit' | 'connectionTimeout' | 'trustProxy'>
  ) {
    this.clock = options.clock ?? systemClock
    this.app = Fastify({
      ...settings,
      loggerInstance: options.logger,
      logController: new LogController({ disableRequestLogging: true }),
      requestTimeout: HTTP.requestTimeoutMs,
      http: {
        // Node's own refusal would have no code. The admin API checks the header itself.
        requireHostHeader: false,
        // Left alone, Node allows a minute for the headers, and looks at its deadlines only every 30 s.
        headersTimeout: HTTP.requestTimeoutMs,
        connectionsCheckingInterval: DEADLINE_CHECK_MS
      },
      routerOptions: { maxParamLength: HTTP.maxParameterCharacters },
      exposeHeadRoutes: false,
      return503OnClosing: false,
      frameworkErrors: fail,
      clientErrorHandler: refuseConnection
    })
    this.app.server.on('connection', (socket: Socket) => this.connections.add(socket))
    this.app.removeAllContentTypeParsers()
    this.app.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body))
    this.app.setErrorHandler(fail)
    this.app.addHook('onRequest', (_request, reply, done) => {
      reply.headers(HEADERS)
      done()
    })
    // Even a hook that logs nothing has Fastify time and follow each reply.
    if (['debug', 'trace'].includes(this.app.log.level)) this.app.addHook('onResponse', logRequest)
  }

  /** `refuse` may give the error for a path that has no route. */
  async listen (routes: Route[], refuse?: (path: string) => DrsError | undefined): Promise<Listener> {
    this.app.setNotFoundHandler(({ method, url }) => {
      const [path] = url.split('?')
      const message = `There is no route ${method} ${quote(path)}; see /v1/openapi.json`
      throw refuse?.(path) ?? new DrsError('ERR_UNKNOWN_REQUEST', message)
    })
    for (const route of routes) {
      const url = route.path.replace(/\{(\w+)\}/g, ':$1')
      this.app.route({
        method: route.method,
        url,
        bodyLimit: route.body?.maxBytes,
        config: { route },
        handler: (request, reply) => {
          // Given the promise, Fastify would wait for the reply's end once more.
          this.serve(route, request, reply).catch(error => {
            reply.send(error instanceof Error ? error : new Error(String(error)))
          })
        }
      })
    }
    const { host = '127.0.0.1', port = 0 } = this.options
    await this.app.ready()
    // Fastify's own listen would log, and open a second server for `localhost` that `close` could not reach.
    await new Promise<void>((resolve, reject) => {
      this.app.server.once('error', reject).listen({ host, port }, resolve)
    }).catch(async error => {
      await this.app.close()
      throw listenError(error, `${host}:${port}`)
    })
    const bound = this.app.server.address() as AddressInfo
    return { url: `http://${localEndpointOf(bound.address, bound.port)}`, close: async () => this.close() }
  }

  private async close (): Promise<void> {
    const { server } = this.app
    const stopping = new DrsError('ERR_NOT_STARTED', 'The daemon is stopping; try again when it is back')
    const closed = new Promise(resolve => server.close(resolve))
    this.connections.closeUnused()
    this.connections.abort('watches', stopping)
    const cancel = this.clock.after(HTTP.closeGraceMs, () => {
      this.connections.abort('watches', stopping)
      this.connections.abort('calls', stopping)
      server.closeAllConnections()
    })
    await closed
    cancel()
    await this.app.close()
  }

  private async serve (route: Route, request: FastifyRequest, reply: FastifyReply): Promise<void> {
    refuseConditions(request)
    const query = readQuery(route, request)
    const body = readBody(route, request)
    const release = route.admit?.(request)
    const { socket } = request.raw
    const { type } = route.reply
    const signal = this.connections.signalFor(socket, type === EVENTS_TYPE ? 'watches' : 'calls')
    try {
      const call: Call = { query, body, signal, log: request.log, request, reply }
      const result = await route.handle(call)
      if (type === LINES_TYPE || type === EVENTS_TYPE) {
        await stream(call, type, result as Items, this.clock)
      } else if (type === JSON_TYPE && !reply.hasHeader('content-type')) {
        reply.type(type).send(`${stringifyJson(result)}\n`)
      } else {
        if (result != null && !reply.hasHeader('content-type')) reply.type(type)
        reply.send(result)
      }
      // A reply that is not being read stays in memory, so it keeps its place.
      if (!reply.raw.writableFinished) await once(reply.raw, 'finish', { signal }).catch(() => {})
    } catch (error) {
      throw signal.aborted && !(error instanceof DrsError) ? signal.reason : error
    } finally {
      release?.()
      if (!this.app.server.listening) socket.end()
    }
  }
}

async function logRequest ({ log, method, routeOptions }: FastifyRequest, reply: FastifyReply): Promise<void> {
  log.debug({ method, route: routeOptions.url, status: reply.statusCode, ms: Math.round(reply.elapsedTime) }, 'request')
}

/** Fastify refuses some bodies itself, before their route sees them. */
function refusedBodyError (error: FastifyError, request: FastifyRequest): DrsError | undefined {
  if (error?.code === 'FST_ERR_CTP_BODY_TOO_LARGE') {
    return new DrsError(
      'ERR_BODY_TOO_LARGE',
      `The body is over the limit of ${request.routeOptions.bodyLimit} bytes; send less at a time`
    )
  }
  const body = error?.code === 'FST_ERR_CTP_INVALID_MEDIA_TYPE' ? request.routeOptions.config.route?.body : undefined
  return body == null ? undefined : wrongTypeError(body)
}

function fail (error: FastifyError, request: FastifyRequest, reply: FastifyReply): void {
  const failure = refusedBodyError(error, request) ?? failureOf(error, request.log)
  if (failure.code === 'ERR_UNAUTHENTICATED') reply.header('www-authenticate', 'Bearer')
  reply.code(statusOf(failure)).headers(HEADERS).type(JSON_TYPE).send(`${stringifyJson(bodyOf(failure))}\n`)
}

/** For bytes that never became a request. */
function refuseConnection (error: Error & { code?: string }, socket: Socket): void {
  const [status, failure] = refusalOf(error.code)
  const body = stringifyJson(bodyOf(failure))
  const head = [
    `HTTP/1.1 ${status}`,
    'Connection: close',
    `Content-Type: ${JSON_TYPE}`,
    `Content-Length: ${body.length}`
  ]
  if (socket.writable) socket.write(`${head.join('\r\n')}\r\n\r\n${body}`)
  socket.destroy()
}

function refusalOf (code?: string): [status: string, failure: DrsError] {
  if (code === 'HPE_HEADER_OVERFLOW') {
    const message = 'The URL and headers are too long; use a shorter key or fewer filters'
    return ['431 Request Header Fields Too Large', new DrsError('ERR_BODY_TOO_LARGE', message)]
  }
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT') {
    return ['408 Request Timeout', new DrsError('ERR_TIMEOUT', 'The request took too long to arrive; send it again')]
  }
  const message = 'That is not an HTTP/1.1 request; percent-encode the URL'
  return ['400 Bad Request', new DrsError('ERR_INVALID_ARGUMENT', message)]
}
