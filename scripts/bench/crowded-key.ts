// Daemons that all hold one key with many signers, and clients of them.
import { ok } from 'node:assert'
import { join } from 'node:path'
import { createNode, createRecord } from 'libp2p-drs'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { startDaemon } from '../../test/support/daemon.js'
import { range, timeEach } from '../support/figures.js'
import { eventually } from '../support/trial.js'
import type { Daemon } from '../../test/support/daemon.js'
import type { Bundle, Drs, DrsNode } from 'libp2p-drs'

export const SIGNERS = 10_000
const KEY = 'crowded'

export class CrowdedKey {
  private readonly daemons: Daemon[] = []
  private readonly clients: DrsNode[] = []

  async start (directory: string, replicas: number): Promise<void> {
    for (const index of range(replicas)) {
      const bootstrap = index === 0 ? [] : ['--bootstrap', this.daemons[0].addresses[0]]
      this.daemons.push(await startDaemon(join(directory, `${index}`), bootstrap))
    }
  }

  /** It is connected, and has verified nothing yet. */
  async newClient (): Promise<Drs> {
    const bootstrap = this.daemons.map(({ addresses }) => addresses[0])
    const node = await createNode({ listen: [], bootstrap, timeoutMs: 120_000 })
    this.clients.push(node)
    await node.services.drs.get('warm-up')
    return node.services.drs
  }

  /** Resolves with the records once every daemon has them all. */
  async fill (writer: Drs): Promise<Bundle[]> {
    const sign = async (): Promise<Bundle> =>
      createRecord(await generateKeyPair('Ed25519'), { key: KEY, value: new Uint8Array(256) })
    const bundles = await Promise.all(range(SIGNERS).map(sign))
    await timeEach(SIGNERS, 64, async index => writer.put(KEY, bundles[index], { keep: false }))
    for (const daemon of this.daemons) {
      await eventually(async () => {
        const [status] = (await daemon.drs(['status', '--json'])).lines()
        ok(status.records >= SIGNERS)
      })
    }
    return bundles
  }

  async read (reader: Drs): Promise<void> {
    const { length } = await reader.get(KEY)
    if (length !== SIGNERS) throw new Error(`The read gave ${length} records`)
  }

  async stop (): Promise<void> {
    await Promise.all([...this.clients, ...this.daemons].map(async node => node.stop()))
  }
}
