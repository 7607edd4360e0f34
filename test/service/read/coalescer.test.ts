import { describe, expect, it } from 'vitest'
import { valuesOf } from '../../support/fixtures.js'
import { misbehave, sharedTestnet } from '../../support/network.js'
import { rolesAmong } from '../support.js'

describe('a network', () => {
  const { nodes } = sharedTestnet({ size: 6, replicas: 3 })
  const rolesFor = rolesAmong(nodes)

  it('makes at most two queries for 100 concurrent gets, and checks the signature once', async () => {
    const { writer, reader, replicas } = rolesFor('popular')
    await writer.publish('popular', 'first')
    const gate = Promise.withResolvers<void>()
    const asked = Promise.withResolvers<void>()
    const restore = replicas.map(node => misbehave(node, 'fetch', async (_request, honest) => {
      const reply = await honest()
      asked.resolve()
      return gate.promise.then(() => reply)
    }))
    const before = reader.status().counters
    const early = reader.get('popular')
    await asked.promise
    await writer.publish('popular', 'second')
    restore.forEach(undo => undo())

    const quitter = new AbortController()
    const abandoned = reader.get('popular', { signal: quitter.signal })
    const late = Array.from({ length: 98 }, async () => valuesOf(await reader.get('popular')))
    quitter.abort(new Error('changed my mind'))
    await expect(abandoned).rejects.toThrow('changed my mind')
    gate.resolve()
    expect(await early).toHaveLength(1)
    expect(await Promise.all(late)).toEqual(Array(98).fill(['second']))
    expect(reader.status().counters.gets - before.gets).toBe(2)
    expect(reader.status().counters.recordsChecked - before.recordsChecked).toBeLessThanOrEqual(2)
  })
})
