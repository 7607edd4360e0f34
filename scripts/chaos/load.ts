// Trials of what a daemon spends: on peers that abuse it, and on repair when nothing differs.
import { ok } from 'node:assert'
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import * as dagCbor from '@ipld/dag-cbor'
import { multiaddr } from '@multiformats/multiaddr'
import { varint } from 'multiformats'
import { createNode, toKey } from '../../src/index.js'
import { figure, percentile, range, sum, timeEach, timeMs } from '../support/figures.js'
import { memoryMbOf } from '../support/processes.js'
import { eventually } from '../support/trial.js'
import { meanwhile } from './stage.js'
import type { Trial } from './stage.js'
import type { Stream } from '@libp2p/interface'

const FLOOD_MS = 20_000
const IDLE_MS = 120_000

const prefix = (length: number): Uint8Array => varint.encodeTo(length, new Uint8Array(varint.encodingLength(length)))
const framed = (body: Uint8Array): Uint8Array => Buffer.concat([prefix(body.byteLength), body])
const fetches = (key: string): Uint8Array => framed(dagCbor.encode(range(250).map(n => ({ n, op: 'fetch', key: toKey(key).bytes }))))

/** What each abuser sends, again and again, on a new stream whenever it loses one. */
const ABUSES: Record<string, { bytes: Uint8Array, isMalformed?: boolean, neverReads?: boolean }> = {
  flood: { bytes: fetches('small') },
  'flood of large reads': { bytes: fetches('large') },
  'never reads': { bytes: fetches('large'), neverReads: true },
  oversized: { bytes: Buffer.concat([prefix(2 ** 30), Buffer.alloc(60_000)]), isMalformed: true },
  deep: { bytes: framed(Buffer.alloc(200_000, 0x81)), isMalformed: true },
  endless: { bytes: Buffer.alloc(60_000, 0x80), isMalformed: true }
}

export const flood: Trial = {
  async run ({ cluster, history }) {
    const target = await cluster.add({ node: [process.execPath, '--max-old-space-size=256'] })
    const honest = await cluster.add({ flags: ['--client'] })
    await history.write(target, 'small')
    for (const id of range(15)) await target.client.publish({ key: 'large', id: `${id}`, value: new Uint8Array(60_000) })

    const abusers = await Promise.all(Object.keys(ABUSES).map(async () => createNode({ listen: [], network: 'abusers' })))
    const refusalsMs: number[] = []
    const haveSent = new Set<number>()
    const loops = Object.values(ABUSES).map(({ bytes, isMalformed, neverReads }, index) => {
      let stream: Stream | undefined
      return async () => {
        if (stream?.status !== 'open') {
          stream = await abusers[index].dialProtocol(multiaddr(target.addresses[0]), '/drs/records/1.0.0').catch(() => undefined)
          stream?.addEventListener('message', () => {})
          if (stream?.status !== 'open') return sleep(100)
          if (neverReads === true) stream.pause()
        }
        const open = stream
        const closed = isMalformed === true ? new Promise(resolve => open.addEventListener('close', resolve)) : undefined
        const hasRoom = open.writeBufferLength === 0 && open.send(bytes)
        haveSent.add(index)
        if (closed != null) refusalsMs.push(await timeMs(async () => closed))
        return hasRoom && closed == null ? nextTurn() : sleep(100)
      }
    })

    const times: number[] = []
    try {
      await meanwhile(loops, async () => {
        for (const end = performance.now() + FLOOD_MS; performance.now() < end;) {
          const key = `key ${times.length}`
          times.push(await timeMs(async () => history.write(honest, key)), await timeMs(async () => history.read(honest, key)))
        }
      })
    } finally {
      await Promise.all(abusers.map(async node => node.stop()))
    }
    ok(haveSent.size === abusers.length, `Only ${haveSent.size} of the abusers got a stream`)
    await history.audit([honest])
    const peakMb = memoryMbOf(target.child.pid as number, 'VmHWM')
    const { unacknowledged, failedReads } = history.counts
    const report = `six abusers for ${FLOOD_MS / 1_000} s; bad frames were refused within ${figure(Math.max(...refusalsMs))} ms; ` +
      `${unacknowledged + failedReads} of ${times.length} honest operations failed, p95 ${figure(percentile(times, 0.95))} ms; peak resident ${figure(peakMb)} MB`
    ok(unacknowledged + failedReads === 0 && Math.max(...refusalsMs) < 2_000, report)
    return report
  }
}

export const idleTraffic: Trial = {
  flags: ['--replicas', '2'],
  async run ({ cluster }) {
    await cluster.grow(3)
    const total = async (read: (status: Awaited<ReturnType<typeof cluster.members[0]['client']['status']>>) => number): Promise<number> =>
      sum(await Promise.all(cluster.members.map(async ({ client }) => read(await client.status()))))
    const rates = []
    let written = 0
    for (const records of [10_000, 100_000]) {
      const author = await cluster.add({ flags: ['--client'] })
      const first = written
      await timeEach((records - first) / 500, 1, async batch => author.client.publishMany(range(500).map(index => ({ key: `key ${first + 500 * batch + index}`, value: 'v' }))))
      written = records
      await cluster.kill(author)
      await eventually(async () => ok(await total(({ records }) => records) === 2 * records && await total(({ repairBacklog }) => repairBacklog) === 0))
      const before = await total(({ counters }) => counters.repairBytes)
      await sleep(IDLE_MS)
      rates.push((await total(({ counters }) => counters.repairBytes) - before) / cluster.members.length / (IDLE_MS / 60_000))
    }
    const report = `repair traffic of an idle node: ${figure(rates[0])} bytes a minute with 10,000 records, and ${figure(rates[1])} with 100,000`
    ok(rates[0] > 0 && rates[1] <= 2 * rates[0], report)
    return report
  }
}
