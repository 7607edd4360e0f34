import { connect } from 'node:net'
import { expect, it, onTestFinished, vi } from 'vitest'
import { HTTP } from '../../src/common/defaults.js'
import { AdminClient } from '../../src/http/admin-client.js'
import { startHttpServer } from '../support/embedded.js'
import { all, coded, startNode } from '../support/fixtures.js'
import { serveGateway } from './support.js'

/** These deadlines are Node's own timers, which no injected clock moves. */
function shorten (name: keyof typeof HTTP, ms: number) {
  const before = HTTP[name]
  Object.assign(HTTP, { [name]: ms })
  onTestFinished(() => { Object.assign(HTTP, { [name]: before }) })
}

it('a trickled request gets its 408 on time, in its headers or its body', async () => {
  shorten('requestTimeoutMs', 300)
  const { port } = new URL((await serveGateway({ node: await startNode() })).url)
  const starts = ['GET /v1/health HTTP/1.1\r\nHo', 'PUT /v1/records HTTP/1.1\r\nContent-Type: application/json\r\nContent-Length: 99\r\n\r\n{']
  const answers = starts.map(() => '')
  starts.forEach((start, index) => connect(Number(port), '127.0.0.1').on('data', data => { answers[index] += data }).write(start))
  await vi.waitFor(() => expect(answers).toEqual(Array(2).fill(expect.stringMatching(/^HTTP\/1.1 408/))), { timeout: 5_000 })
})

it("the command's watch fails once the heartbeats stop", async () => {
  shorten('heartbeatMs', 50)
  const frozen = await startHttpServer((_request, response) => response.write('data: {"type":"caught-up"}\n\n'))
  const client = new AdminClient({ url: frozen.url, token: 'any' })
  await expect(all(client.watch('k'))).rejects.toMatchObject(coded('ERR_TIMEOUT'))
})
