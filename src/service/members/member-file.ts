import * as dagCbor from '@ipld/dag-cbor'
import { decodeCanonical, isMap } from '../../common/cbor.js'
import { DrsError } from '../../common/errors.js'
import { hexOfFingerprint } from '../../network/members/expulsions.js'
import { pointOf } from '../../network/peers/peer-book.js'
import { bytes, count, hash, listOf, readFields, writeFields } from '../../network/wire/fields.js'
import { EXPULSIONS, MEMBER } from '../../store/layout.js'
import type { Values } from '../../network/wire/fields.js'
import type { Expulsion } from '../../record/expulsion.js'
import type { Settings } from '../settings.js'
import type { Uses } from '../shared.js'

const ROW = { certificates: listOf(bytes, Infinity), veterans: listOf(hash, Infinity), converts: count }

/** Keeps on disk this node's certificates, the expulsions, and how far its network has adopted the authority. */
export class MemberFile {
  /** How many servers there were besides this one when the adoption began. */
  veteransAtFirst = 0
  /** The servers of the open network, which count only once this node has a certificate. */
  private waiting: string[] = []
  private readonly row: string
  private readonly folder: string
  private readonly unsaved = new Set<Expulsion>()

  constructor (
    private readonly parts: Uses<'book' | 'gate' | 'health' | 'onError' | 'store'>,
    private readonly settings: Pick<Settings, 'certificate' | 'client' | 'network'>
  ) {
    this.row = MEMBER + settings.network
    this.folder = `${EXPULSIONS}${settings.network}/`
  }

  /** Call once the book has the peers of the last run. It fails for a certificate that does not admit this node. */
  async load (): Promise<void> {
    const { gate, health, onError, store } = this.parts
    const row = await store.getNote(this.row)
    if (!gate.isOn) {
      health.hasLostAuthority = row != null
      return
    }
    for (const certificate of [this.settings.certificate ?? []].flat()) await gate.credentials.add(certificate)
    if (row == null) this.noteVeterans()
    else await this.recall(row).catch(onError)
    this.admitVeterans()
    const { best } = gate.credentials
    if (best != null && this.settings.certificate != null) gate.credentials.checkUnexpired(best)
    await this.loadExpulsions()
    await this.save().catch(onError)
  }

  async save (): Promise<void> {
    const { gate: { credentials, veterans }, store } = this.parts
    const positions = [...veterans, ...this.waiting]
    const values: Values<typeof ROW> = {
      certificates: credentials.all.map(({ packed }) => packed),
      veterans: positions,
      converts: Math.max(0, this.veteransAtFirst - positions.length)
    }
    await store.setNote(this.row, dagCbor.encode(writeFields(ROW, values)))
  }

  /** For a node whose network is open again. Its next start with an authority is an adoption. */
  async forget (): Promise<void> {
    const { health, store } = this.parts
    await store.setNote(this.row, undefined)
    health.hasLostAuthority = false
  }

  /**
   * A member whose store has served in an open network goes on counting the servers that it knew there, even if its
   * certificate has come later than the authority. Returns whether that begins now.
   */
  admitVeterans (): boolean {
    const { gate } = this.parts
    if (gate.credentials.best == null) return false
    const uncertified = this.waiting.splice(0).filter(position => gate.statusOf(pointOf({ position })) === 'stranger')
    for (const position of uncertified) gate.veterans.add(position)
    return uncertified.length > 0
  }

  private noteVeterans (): void {
    if (this.settings.client === true) return
    this.waiting = this.parts.book.known.map(({ position }) => position)
    this.veteransAtFirst = this.waiting.length
  }

  private async recall (row: Uint8Array): Promise<void> {
    const { credentials } = this.parts.gate
    const { value } = decodeCanonical(row, { code: 'ERR_STORAGE', maxDepth: 2 })
    if (!isMap(value)) throw new DrsError('ERR_STORAGE', "The row of this node's certificates is damaged")
    const saved = readFields(ROW, value)
    this.waiting = [...saved.veterans]
    this.veteransAtFirst = saved.veterans.length + saved.converts
    // Those of an authority or an identity that the node no longer has are dropped.
    for (const packed of saved.certificates) await credentials.add(packed).catch(() => {})
  }

  private async loadExpulsions (): Promise<void> {
    const { gate: { expulsions }, onError, store } = this.parts
    // A damaged one comes back from the peers.
    for await (const [, packed] of store.notes(this.folder)) await expulsions.takeAll([packed]).catch(onError)
    expulsions.saved = async () => this.saveExpulsions()
    expulsions.listeners.add(expulsion => {
      this.unsaved.add(expulsion)
      this.saveExpulsion(expulsion).catch(onError)
    })
  }

  private async saveExpulsions (): Promise<void> {
    await Promise.all([...this.unsaved].map(async expulsion => this.saveExpulsion(expulsion)))
  }

  private async saveExpulsion (expulsion: Expulsion): Promise<void> {
    await this.parts.store.setNote(this.folder + hexOfFingerprint(expulsion.fingerprint), expulsion.packed)
    this.unsaved.delete(expulsion)
  }
}
