import { DrsError } from '../../common/errors.js'
import { checkId } from '../../record/parse.js'
import { QuorumError } from '../../record/record-store.js'
import { slotOf } from '../../record/verified.js'
import { addressOfRecord } from '../../store/layout.js'
import { advise } from '../advice.js'
import { ConditionalWrite } from './conditional-write.js'
import { PlainWrite } from './plain-write.js'
import { Signing } from './signing.js'
import { SlotQueues } from './slot-queue.js'
import type { ConditionalWriteParts } from './conditional-write.js'
import type { KeepAlivePlans } from './keep-alive-plans.js'
import type { Writing } from './own-records.js'
import type { PlainWriteParts } from './plain-write.js'
import type { Publication, SigningParts } from './signing.js'
import type { Receipt } from '../../record/record-store.js'
import type { Signer } from '../../record/signature.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Address } from '../../store/layout.js'
import type { AbortableOperation } from '../operation.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'limits'>, ConditionalWriteParts, PlainWriteParts, SigningParts {
  keepAlivePlans: KeepAlivePlans
}

const ENDS_RENEWAL = 'This record replaces one that was kept alive, and is not kept alive itself'

/** Where every write starts. It gives the call its place in the slot's order, and picks the kind of write. */
export class Publisher {
  private readonly queues = new SlotQueues()

  constructor (private readonly parts: Parts) {}

  /** Writes a record that was signed elsewhere. */
  async put (record: VerifiedRecord, writing: Writing, operation: AbortableOperation): Promise<Receipt> {
    this.parts.health.checkWritable()
    const address = addressOfRecord(record)
    return this.queues.enter(address, operation, ticket => new PlainWrite(this.parts, ticket).put(record, writing))
  }

  /**
   * Signs and writes. Once the record is acknowledged or queued, `replan` settles the slot's renewal. By default it
   * ends it, as whatever is written to a slot replaces what was kept alive there.
   */
  async publish (
    signer: Signer,
    publication: Publication,
    operation: AbortableOperation,
    replan = this.endRenewal
  ): Promise<Receipt> {
    const { key, id = '' } = publication
    checkId(id, this.parts.limits)
    const address = { position: key.position, slot: slotOf(key, signer.peer, id) }
    try {
      const receipt = await this.write(address, signer, publication, operation)
      const mayBeSlip = publication.content != null && publication.isKeptAlive == null
      if (mayBeSlip && this.parts.keepAlivePlans.at(address) != null) advise(operation, ENDS_RENEWAL)
      await replan(address)
      return receipt
    } catch (error) {
      if (error instanceof QuorumError && error.queued) await replan(address)
      throw error
    }
  }

  private readonly endRenewal = (address: Address): Promise<void> => this.parts.keepAlivePlans.end(address)

  private write (
    address: Address,
    signer: Signer,
    publication: Publication,
    operation: AbortableOperation
  ): Promise<Receipt> {
    const { key, ifVersion } = publication
    if (key.rule.kind === 'ipns' && ifVersion != null) {
      throw new DrsError('ERR_INVALID_ARGUMENT', 'IPNS records have no version to test; leave out ifVersion')
    }
    return this.queues.enter(address, operation, ticket => {
      const signing = new Signing(this.parts, signer, publication, ticket)
      if (ifVersion == null) return new PlainWrite(this.parts, ticket).publish(signing)
      return new ConditionalWrite(this.parts, ticket).publish(signing, ifVersion)
    })
  }
}
