import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { connect } from 'node:net'
import codec from 'dns-packet'
import fc from 'fast-check'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { DISCOVERY, DNS } from '../../src/common/defaults.js'
import { Views } from '../../src/discovery/views.js'
import { readQuery, writeReply } from '../../src/dns/packets.js'
import { startDns } from '../../src/dns/server.js'
import { TestClock } from '../support/clock.js'
import { newSigner, startNode } from '../support/fixtures.js'
import { countersOf, sharedTestnet } from '../support/network.js'
import { partition } from '../support/partition.js'

const queryOf = (name: string, type = 'A', more = {}) => ({ type: 'query', id: 7, flags: codec.RECURSION_DESIRED, questions: [{ name, type }], ...more }) as any
const edns = (udpPayloadSize: number, ednsVersion = 0) => ({ additionals: [{ type: 'OPT', name: '.', udpPayloadSize, ednsVersion }] })
const dataOf = ({ answers }) => answers.map(({ data }) => data)

async function serve (node, { signers = undefined as any, queriesPerSecond = 10_000, clock = new TestClock() } = {}) {
  const outcomes: string[] = []
  const errors: unknown[] = []
  const views = new Views(node.services.drs, { signers, clock, onError () {}, onStale () {} })
  const listener = await startDns({ host: '127.0.0.1', port: 0, domain: 'drs', queriesPerSecond, views, clock, onError: error => errors.push(error), onOutcome: outcome => outcomes.push(outcome) })
  const port = Number(listener.address.split(':')[1])
  const socket = createSocket('udp4')
  onTestFinished(async () => {
    socket.close()
    await listener.close()
    await views.stop()
    expect(errors).toEqual([])
  })
  const send = (bytes: Buffer) => socket.send(bytes, port, '127.0.0.1')
  const ask = async (...args: Parameters<typeof queryOf>): Promise<any> => {
    send(codec.encode(queryOf(...args)))
    const [message] = await once(socket, 'message')
    return { ...codec.decode(message), size: message.length }
  }
  const askOverTcp = async (...args: Parameters<typeof queryOf>): Promise<any> =>
    codec.streamDecode(Buffer.concat(await connect(port, '127.0.0.1').end(codec.streamEncode(queryOf(...args))).toArray()))
  return { ask, askOverTcp, clock, outcomes, port, send, views }
}

describe('DNS', () => {
  const { nodes, stores } = sharedTestnet({ size: 3 })
  const put = async (name: string, id: string, value, options = {}) => stores[0].publish(`services/${name}`, value, { id, ...options })

  it('gives addresses, services and texts, in any letter case, from memory', async () => {
    await put('web', 'a', { host: '10.0.0.1', port: 80, tags: ['EU', 'v1.2'], meta: { zone: 'a', long: 'x'.repeat(300) } })
    await put('web', 'b', { host: '10.0.0.1', port: 81 })
    await put('web', 'c', { host: '::ffff:1.2.3.4', port: 82 })
    await put('web', 'd', { host: 'web.example', port: 83, tags: ['named'] })
    const { ask, askOverTcp } = await serve(nodes[1])
    expect(await ask('wEb.Service.DRS')).toMatchObject({
      id: 7,
      rcode: 'NOERROR',
      flag_aa: true,
      flag_rd: true,
      flag_ra: false,
      flag_tc: false,
      answers: [{ name: 'wEb.Service.DRS', type: 'A', ttl: 5, data: '10.0.0.1' }]
    })
    const { gets } = countersOf(nodes[1])
    expect(dataOf(await ask('web.service.drs', 'AAAA'))).toEqual(['::ffff:102:304'])
    const services = await askOverTcp('_web._tcp.service.drs', 'SRV')
    const ip6 = '00000000000000000000ffff01020304.addr.drs'
    expect(dataOf(services).map(({ port, target }) => `${port} ${target}`).sort()).toEqual(['80 0a000001.addr.drs', '81 0a000001.addr.drs', `82 ${ip6}`, '83 web.example'])
    expect(services.additionals.map(({ name, data }) => `${name} ${data}`).sort()).toEqual([`${ip6} ::ffff:102:304`, '0a000001.addr.drs 10.0.0.1'])
    expect(dataOf(await ask('0a000001.addr.drs'))).toEqual(['10.0.0.1'])
    expect((await ask('named.web.service.drs')).answers).toMatchObject([{ type: 'CNAME', data: 'web.example' }])
    for (const tag of ['_eu', '_v1.2', '_eu._tcp']) expect(dataOf(await ask(`_web.${tag}.service.drs`, 'SRV'))).toMatchObject([{ port: 80 }])
    const [texts] = dataOf(await ask('v1.2.web.service.drs', 'TXT', edns(1232)))
    expect(texts.map(String)).toEqual(['id=a', 'tags=EU,v1.2', `long=${'x'.repeat(250)}`, 'x'.repeat(50), 'zone=a'])
    expect(countersOf(nodes[1]).gets).toBe(gets)
  })

  it('tells a missing name from a missing type, and answers for nothing else', async () => {
    await put('one', 'a', { host: '10.0.0.1', port: 80, tags: ['v1.2'] })
    await put('forged', 'a', { host: '10.0.0.1', port: 80 }, { signer: (await newSigner()).key })
    const { ask } = await serve(nodes[1], { signers: [nodes[0].peerId] })
    const absence = { answers: [], authorities: [{ name: 'drs', type: 'SOA', data: { minimum: 1 } }] }
    for (const name of ['none.service.drs', 'forged.service.drs', 'us.one.service.drs', 'one.drs', 'xyz.addr.drs', 'a b.service.drs']) {
      expect(await ask(name), name).toMatchObject({ rcode: 'NXDOMAIN', ...absence })
    }
    for (const name of ['one.service.drs', '2.one.service.drs', '_tcp.service.drs', 'service.drs', 'drs', '0a000001.addr.drs']) {
      expect(await ask(name, 'AAAA'), name).toMatchObject({ rcode: 'NOERROR', ...absence })
    }
    expect((await ask('drs', 'SOA')).answers).toMatchObject([{ type: 'SOA' }])
    for (const [name, type] of [['example.org', 'A'], ['one.service.notdrs', 'A'], ['.', 'NS'], ['drs', 'AXFR']]) {
      expect(await ask(name, type)).toMatchObject({ rcode: 'REFUSED', flag_aa: false, answers: [] })
    }
    expect(await ask('drs', 'SOA', { flags: 5 << 11 })).toMatchObject({ rcode: 'NOTIMP', opcode: 'UPDATE' })
    expect((await ask('drs', 'SOA', edns(1232, 1))).additionals).toMatchObject([{ extendedRcode: 1, ednsVersion: 0 }])
  })

  it('shuffles, keeps to the size that was asked for, and marks what it cuts', async () => {
    await Promise.all(Array.from({ length: 40 }, async (_, index) => put('many', `${index}`, { host: `10.0.0.${index + 1}`, port: 80 })))
    const { ask, askOverTcp } = await serve(nodes[1])
    for (const [more, size] of [[{}, 512], [edns(100), 512], [edns(1232), 1232]] as const) {
      const reply = await ask('many.service.drs', 'A', more)
      expect(reply.flag_tc).toBe(true)
      expect(size - reply.size).toSatisfy(left => left >= 0 && left < 32)
    }
    const [first, second] = [await ask('many.service.drs', 'A', edns(4096)), await askOverTcp('many.service.drs')]
    expect([first.flag_tc, second.flag_tc, first.answers.length]).toEqual([false, false, 40])
    expect(dataOf(first)).not.toEqual(dataOf(second))
    expect(dataOf(first).sort()).toEqual(dataOf(second).sort())
  })

  it('marks an answer that even TCP cannot carry', () => {
    const answers = Array.from({ length: 3_000 }, () => ({ name: 'many.service.drs', type: 'A', data: '10.0.0.1' })) as any
    const bytes = writeReply(readQuery(codec.encode(queryOf('many.service.drs')))!, { code: 'NOERROR', answers }, 'tcp')
    expect(bytes.length).toBeLessThan(65_536)
    expect(codec.decode(bytes).flag_tc).toBe(true)
  })

  it("gives a TTL no longer than the record's life", async () => {
    await put('brief', 'a', { host: '10.0.0.1', port: 80 })
    await put('brief', 'b', { host: '10.0.0.2', port: 80 }, { ttlMs: 2_900 })
    const { answers } = await (await serve(nodes[1])).ask('brief.service.drs')
    expect(answers).toHaveLength(2)
    expect(Math.max(...answers.map(({ ttl }) => ttl))).toBeLessThanOrEqual(2)
  })

  it('asks the network about an instance whose time is up, and leaves it out only if that fails', async () => {
    await put('overdue', 'a', { host: '10.0.0.1', port: 80 })
    await put('overdue', 'b', { host: '10.0.0.2', port: 80 }, { ttlMs: 30_000 })
    const { ask, clock } = await serve(nodes[1])
    expect((await ask('overdue.service.drs')).answers).toHaveLength(2)
    // The network has more life for it than the view knows of, as when one bundle is put again and again.
    clock.shift(31_000)
    expect((await ask('overdue.service.drs')).answers).toMatchObject([{ ttl: 0 }, { ttl: 0 }])
    clock.shift(2_000)
    const reads = vi.spyOn(stores[1], 'get').mockRejectedValue(new Error('cut off'))
    onTestFinished(() => reads.mockRestore())
    expect((await ask('overdue.service.drs')).answers).toMatchObject([{ ttl: 0, data: '10.0.0.1' }])
  })

  it('gives what it has while it is cut off, and SERVFAIL for what it has not', async () => {
    await put('kept', 'a', { host: '10.0.0.1', port: 80 })
    const gate = partition()
    const node = await startNode({ bootstrap: nodes[0].getMultiaddrs(), client: true, ...gate.options })
    const { ask, clock } = await serve(node)
    expect([(await ask('kept.service.drs')).rcode, (await ask('gone.service.drs')).rcode]).toEqual(['NOERROR', 'NXDOMAIN'])
    gate.cut(node)
    await expect.poll(async () => (await ask('kept.service.drs')).answers).toMatchObject([{ ttl: 0, data: '10.0.0.1' }])
    // Each view notices the cut by itself, and until then an absence that was just confirmed still stands.
    clock.shift(DISCOVERY.confirmedForMs)
    for (const name of ['gone', 'unknown', 'eu.kept']) expect((await ask(`${name}.service.drs`)).rcode).toBe('SERVFAIL')
    gate.heal()
    await expect.poll(async () => (await ask('gone.service.drs')).rcode).toBe('NXDOMAIN')
  })

  it('ignores malformed packets and responses, and serves on', async () => {
    const { ask, outcomes, port, send } = await serve(nodes[1])
    const sound = codec.encode(queryOf('a-b.drs'))
    const looping = Buffer.concat([sound.subarray(0, 12), Buffer.from([0xc0, 12, 0, 1, 0, 1])])
    const dotted = Buffer.from(sound.toString('latin1').replace('a-b', 'a.b'), 'latin1')
    const packets = [Buffer.alloc(0), sound.subarray(0, -3), looping, dotted, codec.encode(queryOf('drs', 'A', { type: 'response' })), Buffer.alloc(600, 0x7f)]
    packets.forEach(send)
    expect((await ask('drs', 'SOA')).answers).toHaveLength(1)
    expect(outcomes).toEqual([...packets.map(() => 'malformed'), 'NOERROR'])
    expect(await connect(port, '127.0.0.1').on('error', () => {}).end('GET / HTTP/1.1\r\n\r\n').toArray()).toEqual([])

    const query = codec.encode(queryOf('eu.web.service.drs', 'SRV', edns(1232)))
    fc.assert(fc.property(fc.array(fc.tuple(fc.nat(query.length - 1), fc.nat(255)), { maxLength: 4 }), changes => {
      const mutant = Buffer.from(query)
      for (const [offset, byte] of changes) mutant[offset] = byte
      const read = readQuery(mutant)
      if (read != null) expect(codec.decode(writeReply(read, { code: 'REFUSED' }, 'udp')).questions).toEqual([read.question])
    }), { seed: 1, numRuns: 2_000 })
  })

  it('takes queries that are split or sent together over TCP, and closes an idle connection', async () => {
    const { clock, outcomes, port } = await serve(nodes[1])
    const socket = connect(port, '127.0.0.1').resume()
    const query = codec.streamEncode(queryOf('drs', 'SOA'))
    socket.write(Buffer.concat([query, query, query.subarray(0, 1)]))
    await expect.poll(() => outcomes).toHaveLength(2)
    socket.write(query.subarray(1))
    await expect.poll(() => outcomes).toHaveLength(3)
    await expect.poll(() => { clock.advance(DNS.idleConnectionMs); return socket.closed }).toBe(true)
  })

  it('bounds its rate', async () => {
    const { ask, clock, outcomes, send } = await serve(nodes[1], { queriesPerSecond: 2 })
    for (let count = 0; count < 20; count++) send(codec.encode(queryOf('drs')))
    await expect.poll(() => outcomes).toHaveLength(20)
    expect(outcomes.filter(outcome => outcome === 'limited').length).toBeGreaterThan(15)
    clock.advance(1_000)
    expect((await ask('drs')).rcode).toBe('NOERROR')
  })

  it('bounds its views, and keeps the real services through a flood of names', async () => {
    const node = await startNode()
    await node.services.drs.publish('services/real', { host: '10.0.0.1', port: 80 })
    const { clock, views } = await serve(node)
    const { entries } = await views.look('real')
    for (let index = 0; index < DISCOVERY.maxViews + 20; index++) {
      clock.shift(10)
      await views.look(`name-${index}`)
    }
    expect(views.size).toBe(DISCOVERY.maxViews)
    expect((await views.look('real')).entries).toBe(entries)
    clock.advance(DISCOVERY.idleViewMs + 1_000)
    await expect.poll(() => views.size).toBe(0)
  })
})
