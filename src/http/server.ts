// What the admin API and the gateway share: one listener that serves a list of routes.
import { once, setMaxListeners } from 'node:events'
import { isIPv6 } from 'node:net'
import Fastify, { LogController } from 'fastify'
import { systemClock } from '../common/clock.js'
import { HTTP } from '../common/defaults.js'
import { DrsError, listenError, quote } from '../common/errors.js'
import { bodyOf, failureOf, statusOf } from './failures.js'
import { stringifyJson } from './json.js'
import { readBody, readQuery, wrongTypeError } from './request.js'
import { stream } from './streams.js'
import { EVENTS_TYPE, JSON_TYPE, LINES_TYPE } from './wire.js'
import type { Call, Route } from './route.js'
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
const LOOPBACK_FOR: Record<string, string> = { '0.0.0.0': '127.0.0.1', '::': '::1' }

export class Server {
  readonly app: FastifyInstance
  private readonly clock: Clock
  private readonly sockets = new Set<Socket>()
  private readonly calls = new Map<AbortController, Route>()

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
    this.app.server.on('connection', (socket: Socket) => {
      this.sockets.add(socket)
      socket.once('close', () => this.sockets.delete(socket))
    })
    this.app.removeAllContentTypeParsers()
    this.app.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body))
    this.app.setErrorHandler(fail)
    this.app.addHook('onRequest', async (_request, reply) => { reply.headers(HEADERS) })
    this.app.addHook('onResponse', async ({ log, method, routeOptions }, { statusCode, elapsedTime }) => {
      log.debug({ method, route: routeOptions.url, status: statusCode, ms: Math.round(elapsedTime) }, 'request')
    })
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
        handler: async (request, reply) => this.serve(route, request, reply)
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
    const address = LOOPBACK_FOR[bound.address] ?? bound.address
    const hostname = isIPv6(address) ? `[${address}]` : address
    return { url: `http://${hostname}:${bound.port}`, close: async () => this.close() }
  }

  private async close (): Promise<void> {
    const { server } = this.app
    const abort = (isDue: (route: Route) => boolean): void => {
      for (const [call, route] of this.calls) {
        if (isDue(route)) {
          call.abort(new DrsError('ERR_NOT_STARTED', 'The daemon is stopping; try again when it is back'))
        }
      }
    }
    const closed = new Promise(resolve => server.close(resolve))
    // Browsers open connections ahead of need, and Node does not count those as idle.
    for (const socket of this.sockets) if (socket.bytesRead === 0) socket.destroy()
    abort(({ reply }) => reply.type === EVENTS_TYPE)
    const cancel = this.clock.after(HTTP.closeGraceMs, () => {
      abort(() => true)
      server.closeAllConnections()
    })
    await closed
    cancel()
    await this.app.close()
  }

  private async serve (route: Route, request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const query = readQuery(route, request)
    const body = readBody(route, request)
    const release = route.admit?.(request)
    const controller = new AbortController()
    const { socket } = request.raw
    // The socket, as a pipelined request's response is not told of a close.
    const onGone = (): void => controller.abort(new DrsError('ERR_CONNECTION', 'The caller went away'))
    setMaxListeners(0, controller.signal, socket)
    socket.once('close', onGone)
    if (socket.destroyed) onGone()
    this.calls.set(controller, route)
    try {
      const call: Call = { query, body, signal: controller.signal, log: request.log, request, reply }
      const result = await route.handle(call)
      const { type } = route.reply
      if (type === LINES_TYPE || type === EVENTS_TYPE) {
        await stream(call, type, result as AsyncIterable<unknown>, this.clock)
      } else if (type === JSON_TYPE && !reply.hasHeader('content-type')) {
        reply.type(type).send(`${stringifyJson(result)}\n`)
      } else {
        if (result != null && !reply.hasHeader('content-type')) reply.type(type)
        reply.send(result)
      }
      // A reply that is not being read stays in memory, so it keeps its place.
      if (!reply.raw.writableFinished) await once(reply.raw, 'finish', { signal: controller.signal }).catch(() => {})
      return reply
    } catch (error) {
      throw controller.signal.aborted && !(error instanceof DrsError) ? controller.signal.reason : error
    } finally {
      release?.()
      socket.off('close', onGone)
      this.calls.delete(controller)
      if (!this.app.server.listening) socket.end()
    }
  }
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
