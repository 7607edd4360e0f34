import { SERVICE } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { unlessAborted } from '../../common/tasks.js'
import { keyFromBytes } from '../../record/key.js'
import { Flag, PINS } from '../../store/layout.js'
import { Pin } from './pin.js'
import type { PinParts } from './pin.js'
import type { Operation } from '../operation.js'
import type { RecordKey } from '../../record/key.js'

/** The keys that this node keeps all records of. The list is on disk too. */
export class Pins {
  private readonly pins = new Map<string, Pin>()

  constructor (private readonly parts: PinParts) {}

  get keys (): RecordKey[] {
    return [...this.pins.values()].map(({ key }) => key)
  }

  async load (): Promise<void> {
    const { onError, store } = this.parts
    for await (const [row, bytes] of store.notes(PINS)) {
      try {
        const key = keyFromBytes(new Uint8Array(bytes), Infinity)
        if (row === PINS + key.position) this.follow(key)
      } catch (error) {
        onError(error)
      }
    }
  }

  /** The pin stands even if the replicas cannot be read now, or if their records cannot all be kept yet. */
  async pin (key: RecordKey, operation: Operation): Promise<number> {
    if (!this.pins.has(key.position) && this.pins.size >= SERVICE.maxPins) {
      throw new DrsError('ERR_BUSY', `A node can pin ${SERVICE.maxPins} keys; unpin one first`)
    }
    await this.parts.store.setNote(PINS + key.position, key.bytes)
    return unlessAborted(this.follow(key).settled(operation), operation.signal)
  }

  async unpin ({ position }: RecordKey): Promise<boolean> {
    const { store } = this.parts
    const pin = this.pins.get(position)
    if (pin == null) return false
    this.pins.delete(position)
    await pin.stop()
    for await (const entries of store.entriesOf(position)) {
      await Promise.all(entries.map(async entry => store.clearFlags(entry, Flag.pinned)))
    }
    await store.setNote(PINS + position, undefined)
    return true
  }

  private follow (key: RecordKey): Pin {
    const pin = this.pins.get(key.position) ?? new Pin(this.parts, key)
    this.pins.set(key.position, pin)
    return pin
  }
}
