// A network of the release becomes one of today's, a node at a time, while a caller of each version writes and reads.
import assert from 'node:assert/strict'
import { meanwhile } from '../chaos/stage.js'
import { range } from '../support/figures.js'
import { check, eventually } from '../support/trial.js'
import type { StoredRecord } from './api.js'
import type { Daemon, Stage } from './stage.js'
import type { Version } from './version.js'

const SERVERS = 4
const FLAGS = ['--replicas', '3']
const KEYS_A_WRITER = 50
const WRITES_A_STEP = 30

/** One client's writes, and the last of them that was acknowledged under each key. */
class Writer {
  readonly acknowledged = new Map<string, number>()
  count = 0

  constructor (readonly client: Daemon) {}

  /** A call may fail while a server restarts, but no answer may be wrong. */
  async writeAndRead (): Promise<void> {
    const value = ++this.count
    const keyAt = (index: number): string => `${this.client.peerId} ${index % KEYS_A_WRITER}`
    const receipt = await this.client.api.publish(keyAt(value), value).catch(() => undefined)
    if (receipt != null) this.acknowledged.set(keyAt(value), value)
    const records = await this.client.api.get(keyAt(value + 7)).catch(() => undefined)
    if (records != null) this.expectLatest(keyAt(value + 7), records)
  }

  expectLatest (key: string, [record]: StoredRecord[]): void {
    const least = this.acknowledged.get(key) ?? 0
    assert.ok(Number(record?.value ?? 0) >= least, `${key} gave ${record?.value} after ${least} was acknowledged`)
  }
}

export async function checkUpgrade (stage: Stage, release: Version, today: Version): Promise<void> {
  await check(`a network of ${release.name} is upgraded a node at a time, under writes, and loses nothing`, async () => {
    const servers: Daemon[] = []
    const entrances = (): string[] => servers.flatMap(({ address }) => ['--bootstrap', address])
    for (const index of range(SERVERS)) servers.push(await stage.start(release, `server-${index}`, [...FLAGS, ...entrances()]))
    const writers = await Promise.all([release, today].map(async (version, index) =>
      new Writer(await stage.start(version, `writer-${index}`, [...FLAGS, '--client', ...entrances()]))))
    const someWrites = async (count: number): Promise<void> => {
      const targets = writers.map(writer => writer.count + count)
      await eventually(async () => assert.ok(writers.every((writer, index) => writer.count >= targets[index])))
    }

    await meanwhile(writers.map(writer => async () => writer.writeAndRead()), async () => {
      await someWrites(KEYS_A_WRITER)
      for (const index of range(SERVERS)) {
        await servers[index].stop()
        servers[index] = await stage.start(today, `server-${index}`, FLAGS)
        await eventually(async () => servers[index].drs.run(['status', '--safe']))
        await someWrites(WRITES_A_STEP)
      }
    })

    // The authors go, so that only the servers' copies can answer.
    await Promise.all(writers.map(async ({ client }) => client.stop()))
    for (const writer of writers) {
      assert.equal(writer.acknowledged.size, KEYS_A_WRITER)
      for (const [index, key] of [...writer.acknowledged.keys()].entries()) {
        writer.expectLatest(key, await servers[index % SERVERS].api.get(key, { strict: 'true' }))
      }
    }
    for (const { drs } of servers) await eventually(async () => drs.run(['status', '--safe']))
  })
}
