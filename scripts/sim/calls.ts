import { ignoreAdvice } from '../../dist/service/advice.js'
import { clockErrorOf } from './mix.js'
import { nodeGone } from './node.js'
import { EPOCH, SECOND } from './world/time.js'
import type { SimulatedNode } from './node.js'
import type { Scene } from './scene.js'
import type { Slot, Value } from './slots.js'
import type { Drs, DrsRecord, GetOptions, QuorumError } from '../../dist/index.js'
import type { Found, Read } from '../checker/checker.js'
import type { Write } from '../checker/slot-history.js'

export interface WriteOptions {
  /** Absent for a deletion. */
  tag?: string
  ifVersion?: number
  /** The life of a kept-alive record. */
  keepAliveMs?: number
  strict?: boolean
}

type Listener = (event: { type: string }) => void

/** How long one `get` took, and whether it had to wait for a lookup. */
export interface Timing {
  ms: number
  isCold: boolean
}

/** Makes calls on nodes, and tells the checker what each was told. No promise here rejects. */
export class Calls {
  readonly timings: Timing[] = []

  constructor (private readonly scene: Scene) {}

  async write (node: SimulatedNode, slot: Slot, given: WriteOptions): Promise<Write> {
    const { tag, ifVersion, keepAliveMs, strict } = given
    const { checker } = this.scene
    const { key, id, signer } = slot
    const mayExpireAt = keepAliveMs == null ? undefined : this.earliestEndOf(keepAliveMs)
    const kind = tag == null ? 'delete' : 'put'
    const intent = { key, slot: slot.name, by: node.name, tag, ifVersion, mayExpireAt, isStrict: strict }
    const write = checker.startWrite({ ...intent, kind })
    const options = { id, signer, strict, ...ifVersion == null ? {} : { ifVersion } }
    const onFailure = (error: unknown): void =>
      checker.fail(write, this.codeOf(error), (error as QuorumError).receipt?.version ?? this.highestVersionYet())
    await node.call(async store => {
      if (tag == null) return store.delete(key, { ...options, onProgress: ignoreAdvice })
      const value: Value = { place: write.place, tag }
      return store.publish(key, value, { ...options, keepAlive: keepAliveMs != null, expiresInMs: keepAliveMs })
    }).then(receipt => checker.acknowledge(write, receipt), onFailure)
    return write
  }

  /** With `id`, only the slots that have it. Undefined if the read failed. */
  async get (node: SimulatedNode, key: string, { id, strict }: GetOptions = {}): Promise<Found[] | undefined> {
    const { time } = this.scene
    const asked = id == null ? undefined : this.scene.slots.under(key).filter(slot => slot.id === id)
    const slots = asked?.map(({ name }) => name)
    const startedAt = time.now
    let isCold = false
    const found = await this.read(node, { key, call: 'get', slots, isStrict: strict }, async (store, onEvent) => {
      const onProgress: Listener = event => {
        isCold ||= event.type === 'drs:lookup'
        onEvent(event)
      }
      return store.get(key, { id, strict, onProgress })
    })
    if (found != null) this.timings.push({ ms: time.now - startedAt, isCold })
    return found
  }

  async query (node: SimulatedNode, key: string, tag: string): Promise<Found[] | undefined> {
    return this.read(node, { key, call: `query for ${tag}`, tag }, async (store, onProgress) => {
      const records = []
      const filters = [`value.tag=${tag}`]
      for await (const record of store.query(key, { filters }, { onProgress })) records.push(record)
      return records
    })
  }

  /** A failure that has no code is a violation in itself. */
  codeOf (error: unknown): string {
    const { code, name, stack } = error as { code?: string, name?: string, stack?: string }
    const isCoded = error === nodeGone || name === 'DrsError' || name === 'QuorumError'
    if (!isCoded) this.scene.journal.report({ kind: 'bug', message: `a call threw ${stack}` })
    return code ?? 'no code'
  }

  private async read (
    node: SimulatedNode,
    what: Omit<Read, 'by' | 'startedAt'>,
    call: (store: Drs, onProgress: Listener) => Promise<DrsRecord[]>
  ): Promise<Found[] | undefined> {
    const { checker, slots } = this.scene
    const read = checker.startRead({ ...what, by: node.name })
    let isWarned = false
    const onProgress: Listener = ({ type }) => { isWarned ||= type === 'drs:unconfirmed' }
    const records = await node.call(async store => call(store, onProgress))
      .catch(error => checker.failRead(read, this.codeOf(error)))
    if (records == null) return undefined
    const found = records.map(record => slots.foundOf(record))
    checker.endRead(read, found, isWarned)
    return found
  }

  /** Only a fault excuses a missed renewal. The author's clock may be behind, and a reader's ahead. */
  private earliestEndOf (keepAliveMs: number): number {
    const { mix, time } = this.scene
    return mix.faults.length === 0 ? Infinity : time.now + keepAliveMs - 1 - 2 * clockErrorOf(mix)
  }

  /** A version is some node's time, or a few above another version. */
  private highestVersionYet (): number {
    const { mix, time } = this.scene
    return EPOCH + time.now + clockErrorOf(mix) + SECOND
  }
}
