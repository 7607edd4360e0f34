import { request } from 'node:http'
import { onTestFinished } from 'vitest'
import { AdminClient } from '../../src/http/admin-client.js'
import { startAdminApi } from '../../src/http/admin.js'
import { startGateway } from '../../src/http/gateway.js'
import type { AdminOptions } from '../../src/http/admin.js'
import type { GatewayOptions } from '../../src/http/gateway.js'

export const TOKEN = 'token-of-the-tests'
export const AUTHORIZED = { authorization: `Bearer ${TOKEN}` }
export const JSON_BODY = { 'content-type': 'application/json' }

export async function serveAdmin (options: Omit<AdminOptions, 'token'>) {
  const listener = await startAdminApi({ token: TOKEN, ...options })
  onTestFinished(listener.close)
  return { ...listener, api: new AdminClient({ url: listener.url, token: TOKEN }) }
}

export async function serveGateway (options: GatewayOptions) {
  const listener = await startGateway(options)
  onTestFinished(listener.close)
  return listener
}

/** Unlike fetch, this sends the path and headers as they are given. */
export async function send (url: string, path: string, { method = 'GET', headers = {}, body = undefined as string | Uint8Array | undefined } = {}) {
  return new Promise<{ status: number, headers: any, text: string, code?: string }>((resolve, reject) => {
    const length = body == null ? {} : { 'content-length': Buffer.byteLength(body) }
    request(url, { path, method, headers: { ...length, ...headers }, agent: false }, response => {
      response.toArray().then(chunks => {
        const text = Buffer.concat(chunks).toString()
        resolve({ status: response.statusCode!, headers: response.headers, text, code: /^\{"error":\{"code":"(\w+)"/.exec(text)?.[1] })
      }, reject)
    }).on('error', reject).end(body)
  })
}
