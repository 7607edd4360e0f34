import { mkdtemp, readFile, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest'
import { drsDiscovery, drsRouting } from '../../src/adapters/routing/index.js'
import { startDaemon } from '../support/daemon.js'
import { startNode } from '../support/fixtures.js'
import { idsOf, startMembers } from '../support/members.js'
import vectors from '../vectors/records.json'
import { expectedVerdicts } from '../vectors/verdicts.js'
import { bundle, describeInChromium, servePage, useChromium } from './support.js'
import type { Daemon } from '../support/daemon.js'

// The page's globals.
declare const drs, createClient, generateKeyPair, routing, verdictsOf, window

describeInChromium('in a browser', () => {
  const open = useChromium()
  const daemons: Daemon[] = []
  let directory: string
  let site
  const webSocketOf = ({ addresses }: Daemon) => addresses.find(address => address.includes('/ws'))!
  const json = async (daemon: Daemon, ...words: string[]) => (await daemon.drs([...words, '--json'])).lines()

  beforeAll(async () => {
    directory = await mkdtemp(join(tmpdir(), 'drs-test-'))
    const flags = ['--listen', '/ip4/127.0.0.1/tcp/0', '--listen', '/ip4/127.0.0.1/tcp/0/ws', '--api', '127.0.0.1:0', '--gateway', '127.0.0.1:0']
    daemons.push(await startDaemon(join(directory, 'a'), flags))
    daemons.push(await startDaemon(join(directory, 'b'), [...flags, '--bootstrap', daemons[0].addresses[0]]))
    site = await servePage(await bundle('test/browser/page.ts'))
  })
  afterAll(async () => {
    site?.close()
    await Promise.all(daemons.map(async daemon => daemon.stop()))
    await rm(directory, { recursive: true, force: true })
  })

  it('the record vectors get the same verdicts', async () => {
    const { page } = await open(site.url)
    expect(await page.evaluate(async file => verdictsOf(file, drs.verifyRecord), vectors)).toEqual(expectedVerdicts(vectors))
  })

  it('a node publishes, gets and watches, and is never a replica', async () => {
    const { page, problems } = await open(site.url)
    const peerId = await page.evaluate(async peer => {
      window.node = await drs.createNode({ bootstrap: [peer] })
      window.store = window.node.services.drs
      window.events = []
      void (async () => { for await (const { type, record } of window.store.watch('news')) window.events.push([type, record.value]) })()
      return window.node.peerId.toString()
    }, webSocketOf(daemons[0]))
    await expect.poll(async () => page.evaluate(() => window.store.status().peers)).toBe(2)

    expect(await page.evaluate(async () => (await window.store.publish('note', { from: 'page' })).replicas)).toBe(2)
    expect(await json(daemons[1], 'get', 'note')).toMatchObject([{ signer: peerId, value: { from: 'page' } }])

    // Eight replicas are wanted and there are two servers, so any third that counted would show.
    expect(await json(daemons[1], 'put', 'news', 'first')).toMatchObject([{ replicas: 2 }])
    await expect.poll(async () => page.evaluate(() => window.events)).toEqual([['add', 'first']])
    expect(await page.evaluate(async () => (await window.store.resolve('news')).value)).toBe('first')
    await daemons[1].drs(['delete', 'news'])
    await expect.poll(async () => page.evaluate(() => window.events)).toEqual([['add', 'first'], ['delete', 'first']])

    await daemons[0].drs(['put', 'secret', 'for the page', '--seal-to', peerId])
    expect(await page.evaluate(async () => (await window.store.resolve('secret')).value)).toBe('for the page')

    expect(await page.evaluate(() => window.store.status().mode)).toBe('client')
    expect(await page.evaluate(async () => (await window.store.locate('news')).replicas.map(({ peerId }) => String(peerId)).sort())).toEqual(daemons.map(({ peerId }) => peerId).sort())
    for (const daemon of daemons) expect(await json(daemon, 'status')).toMatchObject([{ peers: 1 }])
    await page.evaluate(async () => window.node.stop())
    expect(problems).toEqual([])
  })

  it('a page discovers a Node peer by topic, dials it, and finds it through the router', async () => {
    const { page, problems } = await open(site.url)
    await page.evaluate(async peer => {
      window.met = []
      const discovery = routing.drsDiscovery({ topics: ['chat'], onPeer: peer => window.met.push(peer) })
      window.node = await drs.createNode({ bootstrap: [peer], libp2p: { peerDiscovery: [discovery], services: { routing: routing.drsRouting() } } })
    }, webSocketOf(daemons[0]))
    const libp2p = { peerDiscovery: [drsDiscovery({ topics: ['chat'] })], services: { routing: drsRouting() } }
    const node = await startNode({ client: true, listen: ['/ip4/127.0.0.1/tcp/0/ws'], bootstrap: [daemons[1].addresses[0]], libp2p })

    await expect.poll(async () => page.evaluate(() => window.met.map(({ id }) => String(id)))).toEqual([`${node.peerId}`])
    expect(await page.evaluate(async () => String((await window.node.dial(window.met[0].id)).remotePeer))).toBe(`${node.peerId}`)
    const found = async () => page.evaluate(async () => String((await window.node.peerRouting.findPeer(window.met[0].id)).multiaddrs))
    await expect.poll(found).toBe(`${node.getMultiaddrs()[0].decapsulateCode(421)}`)
    await page.evaluate(async () => window.node.stop())
    expect(problems).toEqual([])
  })

  it('a page that knows only the authority and one address reads from members, and counts no other server', async () => {
    const listen = ['/ip4/127.0.0.1/tcp/0/ws']
    const { authority, nodes, entrances } = await startMembers(2, { listen })
    await nodes[0].services.drs.publish('news', 'from a member')
    const stranger = await startNode({ listen })
    for (const address of entrances()) await stranger.dial(address)
    await expect.poll(() => stranger.services.drs.status()).toMatchObject({ mode: 'server', peers: 2 })

    // The one address is the stranger's, so the page has surely met it.
    const { page, problems } = await open(site.url)
    await page.evaluate(async ([authority, peer]) => {
      window.node = await drs.createNode({ authority, bootstrap: [peer] })
      window.store = window.node.services.drs
    }, [`${authority.id}`, `${stranger.getMultiaddrs()[0]}`])
    expect(await page.evaluate(async () => (await window.store.resolve('news', { strict: true })).value)).toBe('from a member')
    expect(await page.evaluate(async () => (await window.store.publish('note', 'from the page')).replicas)).toBe(2)
    expect(await page.evaluate(async () => (await window.store.locate('news')).replicas.map(({ peerId }) => String(peerId)).sort())).toEqual(idsOf(nodes))
    await page.evaluate(async () => window.node.stop())
    expect(problems).toEqual([])
  })

  it('the HTTP client works across origins, against a gateway and not an admin API', async () => {
    const { page } = await open(site.url)
    const token = (await readFile(join(daemons[0].directory, 'api.token'), 'utf8')).trim()
    expect(await page.evaluate(async ([first, second, api, token]) => {
      const watch = createClient({ url: second }).watch('over-http')[Symbol.asyncIterator]()
      const event = watch.next()
      await createClient({ url: first }).put('over-http', await drs.createRecord(await generateKeyPair('Ed25519'), { key: 'over-http', value: new Uint8Array(20_000).fill(200) }))
      const { value } = await createClient({ url: second }).resolve('over-http')
      const { type } = (await event).value
      await watch.return()
      return [type, value.length, value[19_999], await createClient({ url: api, token }).get('over-http').catch(error => error.code)]
    }, [daemons[0].gateway, daemons[1].gateway, daemons[0].api, token])).toEqual(['add', 20_000, 200, 'ERR_CONNECTION'])
  })

  it('the example page works', async () => {
    const example = await servePage(await bundle('docs/examples/browser/main.js'), await readFile('docs/examples/browser/index.html', 'utf8'))
    onTestFinished(example.close)
    const { page, problems } = await open(`${example.url}?peer=${webSocketOf(daemons[1])}`)
    await page.getByLabel('Your message').fill('<b>from the page</b>')
    await page.keyboard.press('Enter')
    await daemons[0].drs(['put', 'guest-book', 'from a daemon'])
    await expect.poll(async () => (await page.getByRole('listitem').allTextContents()).sort()).toEqual(['<b>from the page</b>', 'from a daemon'])
    expect(problems).toEqual([])
  })
})
