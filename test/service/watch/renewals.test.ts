import { describe, expect, it, onTestFinished } from 'vitest'
import { createClient } from '../../../src/http/client/index.js'
import { serveAdmin, serveGateway } from '../../http/support.js'
import { startNode, startTestnet } from '../../support/fixtures.js'

describe.each(['a node', 'the HTTP client', 'the HTTP API'])('a watch by %s', kind => {
  async function follow (node, options) {
    const events: any[] = []
    const controller = new AbortController()
    onTestFinished(() => controller.abort())
    const store = kind === 'a node' ? node.services.drs : createClient({ url: (await serveGateway({ node })).url })
    const watch = kind === 'the HTTP API'
      ? (await serveAdmin({ node })).api.watch('k', options)
      : store.watch('k', { ...options, signal: controller.signal })
    void (async () => {
      for await (const { type, record, renewal } of watch) if (record != null) events.push([type, record.value, renewal])
    })().catch(() => {})
    return events
  }

  it('marks an update that only renews, and leaves it out on request', async () => {
    const node = await startNode()
    const [all, changes] = [await follow(node, {}), await follow(node, { changes: true })]
    const expected = [['add', { a: 1 }, undefined], ['update', { a: 1 }, true], ['update', { a: 2 }, undefined]]
    for (const [index, [, value]] of expected.entries()) {
      await node.services.drs.publish('k', value)
      await expect.poll(() => all).toEqual(expected.slice(0, index + 1))
      await expect.poll(() => changes).toEqual(expected.slice(0, index + 1).filter(([, , renewal]) => renewal == null))
    }
  })
})

it('tells of staleness when a small network loses its majority, over HTTP only on request', async () => {
  const { nodes, stores } = await startTestnet({ size: 2 })
  const { api } = await serveAdmin({ node: nodes[0] })
  const [asked, plain]: string[][] = [[], []]
  for (const [types, request] of [[asked, { stale: true }], [plain, {}]] as const) {
    void (async () => { for await (const { type } of api.watch('k', request)) types.push(type) })().catch(() => {})
  }
  await stores[1].publish('k', 1)
  await expect.poll(() => [asked.length, plain.length]).toEqual([2, 2])
  await (stores[1] as any).halt()
  await nodes[1].stop()
  await expect.poll(() => asked.at(-1)).toBe('stale')
  expect(plain.sort()).toEqual(['add', 'caught-up'])
})
