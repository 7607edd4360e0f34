// Listens on one port, over UDP and TCP.
import { createSocket } from 'node:dgram'
import { lookup } from 'node:dns/promises'
import { once } from 'node:events'
import { createServer } from 'node:net'
import { DNS } from '../common/defaults.js'
import { endpointOf, localEndpointOf } from '../common/endpoint.js'
import { hasCode, listenError } from '../common/errors.js'
import { breathe, withTimeout } from '../common/tasks.js'
import { Responder } from './responder.js'
import { Zone } from './zone.js'
import type { Clock } from '../common/clock.js'
import type { Views } from '../discovery/views.js'
import type { AddressInfo, Socket } from 'node:net'

export interface DnsOptions {
  host: string
  port: number
  domain: string
  queriesPerSecond: number
  views: Views
  clock: Clock
  onError(error: unknown): void
  onOutcome(outcome: string): void
}

export interface DnsListener {
  /** `HOST:PORT`. For a wildcard address, the loopback one. */
  address: string
  close(): Promise<void>
}

const LENGTH_BYTES = 2
const FREE_PORT_TRIES = 8

export async function startDns (options: DnsOptions): Promise<DnsListener> {
  const responder = new Responder({ ...options, zone: new Zone(options) })
  for (let tries = 1; ; tries++) {
    try {
      return await listen(responder, options)
    } catch (cause) {
      const error = listenError(cause as Error, endpointOf(options))
      // A port that is free for TCP may be taken for UDP.
      if (options.port !== 0 || tries === FREE_PORT_TRIES || !hasCode(error, 'ERR_ADDRESS_IN_USE')) throw error
    }
  }
}

async function listen (responder: Responder, options: DnsOptions): Promise<DnsListener> {
  const { address: host, family } = await lookup(options.host)
  const connections = new Set<Socket>()
  const udp = createSocket(family === 6 ? 'udp6' : 'udp4', (message, { address, port }) => {
    if (port === 0) return
    responder.respond(message, address, 'udp').then(reply => {
      if (reply != null && tcp.listening) udp.send(reply, port, address, () => {})
    }).catch(options.onError)
  })
  // A client may close its side once it has asked, and still wait for the reply.
  const tcp = createServer({ allowHalfOpen: true, noDelay: true }, socket => {
    const fromThere = [...connections].filter(({ remoteAddress }) => remoteAddress === socket.remoteAddress)
    if (fromThere.length >= DNS.maxConnectionsPerAddress) return void socket.destroy()
    connections.add(socket.on('error', () => {}).on('close', () => connections.delete(socket)))
    converse(socket, responder, options.clock).catch(() => {}).finally(() => socket.destroy())
  })
  tcp.maxConnections = DNS.maxConnections
  const close = async (): Promise<void> => {
    for (const socket of connections) socket.destroy()
    await Promise.all([new Promise(resolve => tcp.close(resolve)), new Promise<void>(resolve => udp.close(resolve))])
  }

  try {
    await once(tcp.listen({ host, port: options.port }), 'listening')
    const { port } = tcp.address() as AddressInfo
    await once(udp.bind(port, host), 'listening')
    tcp.on('error', options.onError)
    udp.on('error', options.onError)
    return { address: localEndpointOf(host, port), close }
  } catch (error) {
    await close()
    throw error
  }
}

/** One query at a time, each with a deadline to arrive and be read, so that a slow client holds only its connection. */
async function converse (socket: Socket, responder: Responder, clock: Clock): Promise<void> {
  const messages = messagesIn(socket)
  const serveOne = async (): Promise<boolean> => {
    const { done, value } = await messages.next()
    const reply = done === true ? undefined : await responder.respond(value, socket.remoteAddress ?? '', 'tcp')
    if (reply == null) return false
    const framed = Buffer.concat([Buffer.alloc(LENGTH_BYTES), reply])
    framed.writeUInt16BE(reply.length)
    await new Promise(resolve => socket.write(framed, resolve))
    return true
  }
  while (await withTimeout(clock, DNS.idleConnectionMs, undefined, serveOne)) await breathe()
}

/** Each message has its length in front. */
async function* messagesIn (chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer, void> {
  let held = Buffer.alloc(0)
  for await (const chunk of chunks) {
    held = Buffer.concat([held, chunk])
    while (held.length >= LENGTH_BYTES) {
      const length = held.readUInt16BE()
      if (length > DNS.maxQueryBytes) return
      if (held.length < LENGTH_BYTES + length) break
      yield held.subarray(LENGTH_BYTES, LENGTH_BYTES + length)
      held = held.subarray(LENGTH_BYTES + length)
    }
  }
}
