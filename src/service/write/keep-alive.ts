import * as dagCbor from '@ipld/dag-cbor'
import PQueue from 'p-queue'
import { SERVICE } from '../../common/defaults.js'
import { DrsError, hasCode } from '../../common/errors.js'
import { Routine } from '../../common/tasks.js'
import { BlockSet, bundleOf } from '../../record/bundle.js'
import { readGrant } from '../../record/grant.js'
import { endOf } from '../../record/life.js'
import { parseRecord } from '../../record/parse.js'
import { QuorumError } from '../../record/record-store.js'
import { signerOf } from '../../record/signature.js'
import { compareRecords, slotOf } from '../../record/verified.js'
import { KEEP_ALIVES, pathOf } from '../../store/layout.js'
import { operate } from '../operation.js'
import type { Context } from '../context.js'
import type { Operation } from '../operation.js'
import type { Publication, Publisher } from './publisher.js'
import type { Reader } from '../read/reader.js'
import type { Packed } from '../../record/bundle.js'
import type { Receipt } from '../../record/record-store.js'
import type { Signer } from '../../record/signature.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { PrivateKey } from '@libp2p/interface'

/** A row under `KEEP_ALIVES`. It holds the bundle, since the record itself may expire while the node is down. */
interface Note {
  bundle: Packed
  due: number
  /** The life that was asked for: null for no end, and absent for the scheme's default. */
  life?: number | null
}

const RETRY_MS = 1_000
const MIN_RENEWAL_MS = 50

/** Publishes, and signs the records that asked for it again at half their life, until their slot holds something else. */
export class KeepAlive {
  /** By row. A renewal goes ahead only while its own plan is the one here. */
  private readonly plans = new Map<string, { due: number }>()
  private readonly routine: Routine

  constructor (private readonly context: Context, private readonly publisher: Publisher, private readonly reader: Reader, private readonly keys: () => Promise<PrivateKey[]>) {
    this.routine = new Routine(context.clock, SERVICE.repairIntervalMs, async () => this.renewDue(), context.onError)
  }

  async load (): Promise<void> {
    for await (const [row] of this.context.store.notes(KEEP_ALIVES)) this.plans.set(row, { due: 0 })
  }

  start (): void {
    this.routine.start(0)
  }

  async stop (): Promise<void> {
    await this.routine.stop()
  }

  /** Whatever is written to a slot ends the renewal of what was there. */
  async publish (signer: Signer, publication: Publication, keepAlive: boolean, operation: Operation): Promise<Receipt> {
    const life = keepAlive ? this.lifeOf(publication) : undefined
    let signed: VerifiedRecord | undefined
    // The key is looked for only now, since waiting for it any sooner would lose the call its place in the slot's order.
    const onSigned = async (record: VerifiedRecord): Promise<void> => {
      signed = record
      if (await this.keyOf(signer.peer) == null) {
        throw new DrsError('ERR_INVALID_ARGUMENT', "keepAlive must find the signer after a restart; sign with the node's key, or one that the keys option returns")
      }
    }
    const note = async (): Promise<void> => {
      if (life == null && this.plans.size === 0) return
      const row = KEEP_ALIVES + pathOf({ position: publication.key.position, slot: slotOf(publication.key, signer.peer, publication.id ?? '') })
      await (life != null && signed != null ? this.plan(row, signed, life) : this.forget(row))
    }
    try {
      const receipt = await this.publisher.publish(signer, keepAlive ? { ...publication, onSigned } : publication, operation)
      await note()
      return receipt
    } catch (error) {
      if (error instanceof QuorumError && error.queued) await note()
      throw error
    }
  }

  private lifeOf (publication: Publication): Pick<Note, 'life'> {
    if (publication.validity !== undefined || publication.beacon != null || publication.key.rule.kind === 'ipns') {
      throw new DrsError('ERR_INVALID_ARGUMENT', 'keepAlive must be able to make the validity itself; leave out validity and beacon, and renew IPNS records at their source')
    }
    if (publication.expires == null && publication.expiresInMs == null) return {}
    const now = this.context.clock.now()
    const end = endOf(publication, now)
    return { life: end === Infinity ? null : end - Math.max(now, publication.notBefore?.getTime() ?? 0) }
  }

  private async keyOf (peer: string): Promise<PrivateKey | undefined> {
    return (await this.keys()).find(key => signerOf(key).peer === peer)
  }

  private async plan (row: string, record: VerifiedRecord, { life }: Pick<Note, 'life'>): Promise<void> {
    const now = this.context.clock.now()
    const from = Math.max(now, record.start)
    const due = Math.ceil(from + Math.max(MIN_RENEWAL_MS, Math.min(record.end - from, record.ttlMs) / 2))
    // Republishing is all that a record without an end needs.
    if (due === Infinity) return this.forget(row)
    this.plans.set(row, { due })
    await this.context.store.setNote(row, dagCbor.encode({ bundle: record.packed, due, ...(life === undefined ? {} : { life }) }))
    this.routine.soon(Math.max(0, due - now))
  }

  private async forget (row: string): Promise<void> {
    if (this.plans.delete(row)) await this.context.store.setNote(row, undefined)
  }

  private async renewDue (): Promise<void> {
    const { clock, onError } = this.context
    const due = [...this.plans].filter(([, plan]) => plan.due <= clock.now())
    await new PQueue({ concurrency: SERVICE.copiesInFlight }).addAll(due.map(([row, plan]) => async () => {
      plan.due = clock.now() + RETRY_MS
      await operate(this.context, {}, async operation => this.renew(row, plan, operation)).catch(error => {
        const current = this.plans.get(row)
        if (current != null && !(error instanceof QuorumError && error.queued)) current.due = Math.min(current.due, clock.now() + RETRY_MS)
        onError(error)
      })
    }))
    let next = Infinity
    for (const plan of this.plans.values()) next = Math.min(next, plan.due)
    this.routine.soon(Math.max(0, next - clock.now()))
  }

  private async renew (row: string, plan: { due: number }, operation: Operation): Promise<void> {
    const { clock, limits, store, verifier } = this.context
    const { bundle, due, life } = dagCbor.decode<Note>(await store.getNote(row) ?? new Uint8Array())
    const record = await verifier.verify(bundle, clock.now())
    const current = await this.reader.readSlot(record.key, record.slot, operation)
    const blocks = BlockSet.fromPacked(bundle)
    const { grant, value, sealed } = parseRecord(blocks, limits)
    if (this.plans.get(row) !== plan) return
    if ((current != null && compareRecords(current.record, record) > 0) || (grant != null && grant.until <= record.end)) return this.forget(row)
    if (due > clock.now() && current?.record.hash === record.hash) {
      plan.due = due
      return
    }
    const privateKey = await this.keyOf(record.signer)
    if (privateKey == null) throw new DrsError('ERR_NOT_FOUND', 'The key of a kept-alive record is gone, so it cannot be signed again')

    await this.publisher.publish(signerOf(privateKey), {
      key: record.key,
      id: record.id,
      scheme: record.scheme.name,
      // Just above its own, so that any real write, whose version is the time, outranks it however they race.
      version: record.version + 1,
      guard: record.horizon,
      content: sealed == null ? { value } : { sealed: blocks.take(sealed, 'Encryption') },
      expiresInMs: life === null ? Infinity : life,
      ttlMs: record.ttlMs === Infinity ? undefined : record.ttlMs,
      grant: grant == null ? undefined : grantIn(bundle, grant.envelope.hash),
      // Noted before it is sent, or after a crash it would look like somebody else's newer record.
      onSigned: async renewed => {
        if (this.plans.get(row) !== plan) throw new DrsError('ERR_SUPERSEDED', 'The slot was written while its record was being renewed')
        await this.plan(row, renewed, { life })
      }
    }, operation).catch(error => {
      if (!hasCode(error, 'ERR_SUPERSEDED', 'ERR_STALE')) throw error
    })
  }
}

function grantIn (packed: Packed, hash: string): Publication['grant'] {
  const blocks = BlockSet.fromPacked(packed)
  readGrant(blocks, hash)
  return bundleOf(blocks.taken())
}
