import { describe, expect, it } from 'vitest'
import { listServices, register } from '../../src/discovery/index.js'
import { createGrant } from '../../src/index.js'
import { TestClock } from '../support/clock.js'
import { coded, newSigner, startNode, valuesOf } from '../support/fixtures.js'
import { never, sharedTestnet } from '../support/network.js'
import { partition } from '../support/partition.js'
import { at, portsOf, registered, viewed } from './support.js'

describe('a registration', () => {
  const { stores, nodes } = sharedTestnet({ size: 3 })

  it('is an ordinary record, which goes at once on a clean stop', async () => {
    const registration = await register(stores[0], 'Plain', { host: '::1', port: 80, tags: ['eu'], meta: { zone: 'a' } })
    expect(registration).toMatchObject({ id: '[::1]:80', isListed: true })
    expect(await stores[1].get('services/plain')).toMatchObject([{ id: '[::1]:80', value: { host: '::1', port: 80, tags: ['eu'], meta: { zone: 'a' } } }])
    expect(await listServices(stores[1])).toMatchObject([{ name: 'plain', instances: [{ port: 80 }] }])
    await Promise.all([registration.stop(), registration.stop()])
    expect(registration.isListed).toBe(false)
    expect(await stores[1].get('services/plain')).toEqual([])
    expect(await listServices(stores[1])).toEqual([])
  })

  it('spares a successor with its id when it stops', async () => {
    const old = await register(stores[0], 'deployed', { ...at(1), id: 'same' })
    const successor = await register(stores[0], 'deployed', { ...at(2), id: 'same' })
    await old.stop()
    expect(valuesOf(await stores[1].get('services/deployed'))).toMatchObject([{ port: 2 }])
    await successor.stop()
    expect(await stores[1].get('services/deployed')).toEqual([])
  })

  it('outlasts single failures of its check, goes after several, and returns', async () => {
    const told: any[] = []
    let [calls, verdict] = [0, (): any => calls % 3 === 1]
    const check = async () => { calls++; return verdict() }
    await registered(stores[0], 'checked', at(1), { ttlMs: 2_000, check, onListed: (...args) => told.push(args) })
    const { lists } = await viewed(stores[1], 'checked')
    await expect.poll(() => calls).toBeGreaterThan(6)
    expect(lists).toEqual([[1]])
    verdict = () => { throw new Error('the disk is on fire') }
    await expect.poll(() => lists).toEqual([[1], []])
    verdict = () => true
    await expect.poll(() => lists).toEqual([[1], [], [1]])
    await expect.poll(() => told.map(([isListed, cause]) => [isListed, cause?.message])).toEqual([[true, undefined], [false, 'the disk is on fire'], [true, undefined]])
  })

  it.each([['hangs', never, /No answer within 100 ms/], ['gives a truthy object', () => ({ ok: false }), /must give true or false/]])(
    'is not listed while its check %s, and removes what an earlier run left',
    async (_, check: any, reason) => {
      await stores[0].publish('services/unwell', { host: '10.0.0.1', port: 1 }, { id: 'i1' })
      let cause
      const registration = await registered(stores[0], 'unwell', at(1), { ttlMs: 400, check, onListed: (_, error) => { cause = error } })
      expect(registration.isListed).toBe(false)
      expect(cause.message).toMatch(reason)
      expect(await stores[1].get('services/unwell')).toEqual([])
    }
  )

  it("needs a grant under an owner's namespace, and is listed by name with a narrow one too", async () => {
    const [owner, host] = [await newSigner(), await newSigner()]
    const grantFor = async prefix => createGrant(owner.key, { grantee: host.id, prefix })
    const options = { owner: owner.id, signer: host.key }
    await expect(register(stores[0], 'owned', at(1), options)).rejects.toMatchObject(coded('ERR_NOT_AUTHORIZED'))
    await expect(register(stores[0], 'owned', at(1), { ...options, check: () => false, onListed () {} })).rejects.toMatchObject(coded('ERR_NOT_AUTHORIZED'))
    await registered(stores[0], 'owned', at(1), { ...options, grant: await grantFor('services') })
    await registered(stores[0], 'narrow', at(2), { ...options, grant: await grantFor('services/narrow') })
    await registered(stores[2], 'owned', at(3))
    const services = await listServices(stores[1], { owner: owner.id })
    expect(services.map(service => [service.name, portsOf(service)])).toEqual([['narrow', [2]], ['owned', [1]]])
  })

  it('stays listed when its clock is minutes slow', async () => {
    const clock = new TestClock().shift(-120_000)
    const slow = await startNode({ bootstrap: nodes[0].getMultiaddrs(), client: true, clock })
    await registered(slow.services.drs, 'slow', at(1), { clock })
    expect(valuesOf(await stores[1].get('services/slow'))).toMatchObject([{ port: 1 }])
  })

  it('says that it is cut off, and is listed when the network returns', async () => {
    const gate = partition()
    const node = await startNode({ bootstrap: nodes[0].getMultiaddrs(), client: true, ...gate.options })
    gate.cut(node)
    const errors: any[] = []
    const registration = await registered(node.services.drs, 'late', at(1), { ttlMs: 3_000, onError: error => errors.push(error) })
    expect([registration.isListed, errors.map(({ code }) => code)]).toEqual([false, ['ERR_QUORUM']])
    gate.heal()
    await expect.poll(() => registration.isListed).toBe(true)
    expect(await stores[1].get('services/late')).toHaveLength(1)
  })

  it('stops when its signal aborts', async () => {
    const controller = new AbortController()
    await register(stores[0], 'aborted', at(1), { signal: controller.signal })
    controller.abort()
    await expect.poll(async () => stores[1].get('services/aborted')).toEqual([])
  })

  it.each([
    ['a.b', at(1), {}, /not a service name/],
    ['web', at(1, { port: '80' }), {}, /port must be a number/],
    ['web', at(1, { host: 'http://a' }), {}, /not an IP address or a host name/],
    ['web', at(1, { host: '10.0.0.256' }), {}, /not an IP address or a host name/],
    ['web', at(1, { host: '0.0.0.0' }), {}, /is for listening/],
    ['web', at(1, { tags: 'eu' }), {}, /list of texts/],
    ['web', at(1, { tag: 'eu' }), {}, /did you mean tags/],
    ['web', at(1, { check: () => true }), {}, /no option "check" in an instance/],
    ['web', at(1), { tags: ['eu'] }, /no option "tags" in register/],
    ['web', at(1), { ttl: 30 }, /did you mean ttlMs/],
    ['web', at(1), { ttlMs: 30 }, /at least 100/],
    ['web', at(1), { check: 'http://a' }, /must be a function/]
  ])('refuses %s %j %j', async (name, instance, options: any, message) => {
    await expect(register(stores[0], name, instance, options)).rejects.toThrow(message)
  })

  it('leaves its options harmless in the calls that were released without them', async () => {
    await expect(stores[0].publish('k', 1, { tags: [], host: 'a', port: 1, meta: {}, check: 1, changes: 1 } as any)).resolves.toBeDefined()
  })
})
