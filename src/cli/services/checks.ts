// The health checks of drs register. Each resolves with true, or rejects with the reason.
import { once } from 'node:events'
import { connect } from 'node:net'
import { quote } from '../../common/errors.js'
import { usageError } from '../../files/errors.js'
import type { IncomingMessage } from 'node:http'

export type Check = (options: { signal: AbortSignal }) => Promise<true>

export function parseCheckUrl (text: string): URL {
  if (/^https?:\/\//i.test(text) && URL.canParse(text)) return new URL(text)
  throw usageError(`${quote(text)} is not an HTTP URL; write one like http://127.0.0.1:8080/health`)
}

/** Passes on a 2xx status. A redirect is not followed, since it may lead to another instance. */
export function httpCheck (url: URL): Check {
  const isSecure = url.protocol === 'https:'
  const { get } = isSecure ? process.getBuiltinModule('node:https') : process.getBuiltinModule('node:http')
  return async ({ signal }) => {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      get(url, { agent: false, signal }, resolve).on('error', reject)
    })
    response.destroy()
    const { statusCode = 0 } = response
    if (statusCode < 200 || statusCode > 299) throw new Error(`The check got the status ${statusCode}`)
    return true
  }
}

export function tcpCheck (host: string, port: number): Check {
  return async ({ signal }) => {
    const socket = connect({ host, port }).on('error', () => {})
    await once(socket, 'connect', { signal }).finally(() => socket.destroy())
    return true
  }
}
