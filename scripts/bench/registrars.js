// The instances of services.ts. They beat in a thread of their own, as a view's process does not also run 5,000 registrars.
import { once } from 'node:events'
import { Agent, request } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { isMainThread, parentPort, workerData } from 'node:worker_threads'
import { DrsError } from '../../dist/common/errors.js'
import { register } from '../../dist/discovery/index.js'

export const TTL_MS = 30_000
const HEARTBEAT_MS = 20_000
const STARTING_AT_ONCE = 32

/** Each write is a request of its own, as from a registrar beside the daemon, but on a connection that stays open. */
export function storeAt ({ api, token }) {
  const agent = new Agent({ keepAlive: true })
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' }
  const responseTo = async (path, text) => {
    const sent = request(api + path, { method: 'POST', agent, headers }).end(text)
    try {
      const [response] = await once(sent, 'response')
      return response
    } catch (error) {
      // The daemon closes a connection that has been idle, and a request can cross that on its way.
      if (sent.reusedSocket && error.code === 'ECONNRESET') return responseTo(path, text)
      throw error
    }
  }
  const post = async (path, { signal: _signal, ...body }) => {
    const response = await responseTo(path, JSON.stringify(body))
    const { error, version } = JSON.parse(Buffer.concat(await response.toArray()).toString())
    if (error != null) throw new DrsError(error.code, error.message)
    return { version }
  }
  return {
    publish: async (key, value, options) => post('/v1/publish', { key, value, ...options }),
    delete: async (key, options) => post('/v1/delete', { key, ...options })
  }
}

async function registerAll ({ apis, names, instances }) {
  const stores = apis.map(storeAt)
  const options = { ttlMs: TTL_MS, onError: () => parentPort.postMessage('failed') }
  const startedAt = performance.now()
  let next = 0
  await Promise.all(Array.from({ length: STARTING_AT_ONCE }, async () => {
    for (let index = next++; index < instances; index = next++) {
      // Over one heartbeat's time, as instances that did not start together would beat.
      await sleep(Math.max(0, startedAt + index * HEARTBEAT_MS / instances - performance.now()))
      const instance = { id: `${index}`, host: `10.${index >> 16}.${index >> 8 & 255}.${index & 255}`, port: 8080, tags: ['eu'] }
      await register(stores[Math.floor(index / names.length) % stores.length], names[index % names.length], instance, options)
    }
  }))
  parentPort.postMessage('registered')
}

if (!isMainThread) await registerAll(workerData)
