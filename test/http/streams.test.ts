import { getEventListeners, once } from 'node:events'
import { Agent, get } from 'node:http'
import { expect, it, onTestFinished, vi } from 'vitest'
import { DrsError } from '../../src/common/errors.js'
import { route } from '../../src/http/route.js'
import { Server } from '../../src/http/server.js'
import { LINES_TYPE } from '../../src/http/wire.js'
import { send } from './support.js'

async function serve (definition, settings = {}) {
  const { url, close } = await new Server({}, settings).listen([route({ name: 'test', method: 'GET', path: '/', summary: '', reply: { type: LINES_TYPE }, ...definition })])
  onTestFinished(close)
  return url
}

it('takes no more than a caller reads, and drops one that has stopped reading', async () => {
  const state = { taken: 0, hasEnded: false }
  const handle = async function* () {
    try {
      while (state.taken++ < 4_000) yield 'x'.repeat(65_536)
    } finally {
      state.hasEnded = true
    }
  }
  const url = await serve({ handle }, { connectionTimeout: 500 })
  const [response] = await once(get(url, { agent: false }), 'response')
  onTestFinished(() => response.destroy())
  await expect.poll(() => state.hasEnded).toBe(true)
  // What the sockets' buffers hold.
  expect(state.taken).toBeLessThan(1_000)
})

it.each(['resume', 'destroy'])('holds the place of a reply that is not being read, until the caller calls %s', async ending => {
  const release = vi.fn()
  // More than the sockets' buffers hold.
  const url = await serve({ reply: { type: 'text/plain' }, admit: () => release, handle: () => Buffer.alloc(32_000_000) })
  const [response] = await once(get(url, { agent: false }), 'response')
  expect(release).not.toHaveBeenCalled()
  response[ending]()
  await expect.poll(() => release).toHaveBeenCalledOnce()
})

it('reports a late failure as the last line', async () => {
  const handle = async function* () {
    yield 1
    throw new DrsError('ERR_TIMEOUT', 'Too late')
  }
  expect(await send(await serve({ handle }), '/')).toMatchObject({ status: 200, text: '1\n{"error":{"code":"ERR_TIMEOUT","message":"Too late"}}\n' })
})

it('says nothing of an unforeseen error', async () => {
  const reply = await send(await serve({ handle () { throw new Error('/private/path') } }), '/')
  expect(reply).toMatchObject({ status: 500, code: 'ERR_INTERNAL' })
  expect(reply.text).not.toContain('private')
})

it('sends an array of lines whole, with its length', async () => {
  const reply = await send(await serve({ handle: () => ['é', 2] }), '/')
  expect(reply).toMatchObject({ text: '"é"\n2\n', headers: { 'content-length': '7', 'content-type': LINES_TYPE } })
})

it('leaves no listener on the signal that the requests of a connection share, and aborts it at the close', async () => {
  const signals = new Set<AbortSignal>()
  const handle = ({ signal }) => {
    signals.add(signal)
    // More than is written at once.
    return ['x'.repeat(8_000_000)]
  }
  const url = await serve({ handle })
  const agent = new Agent({ keepAlive: true, maxSockets: 1 })
  for (let count = 0; count < 3; count++) await (await once(get(url, { agent }), 'response'))[0].toArray()
  const [signal, ...others] = signals
  await expect.poll(() => getEventListeners(signal, 'abort')).toEqual([])
  expect([others, signal.aborted]).toEqual([[], false])
  agent.destroy()
  await expect.poll(() => signal.reason?.code).toBe('ERR_CONNECTION')
})
