import * as dagCbor from '@ipld/dag-cbor'
import { decodeCanonical, isMap } from '../../common/cbor.js'
import { NETWORK } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { readChart } from '../../network/wire/chart.js'
import { count } from '../../network/wire/fields.js'
import { KNOWN_PEERS, SEATS } from '../../store/layout.js'
import type { Chart } from '../../network/wire/chart.js'
import type { Uses } from '../shared.js'

/** What changes in the row. */
export interface Contents {
  inherited: boolean
  chart: unknown[]
}

interface Loaded {
  disk: number
  isInherited: boolean
  chart: Chart
}

const DISK_BYTES = 6

/** The row that holds a node's seats, and the number that tells its disk from any other. */
export class SeatFile {
  private disk = 0
  private changes = 0
  private changesSaved = 0
  private saving?: Promise<void>

  constructor (
    private readonly parts: Uses<'onError' | 'random' | 'store'>,
    private readonly network: string,
    private readonly contents: () => Contents
  ) {}

  /** A damaged row counts as a new disk, so that the node must catch up everywhere. */
  async load (): Promise<Loaded> {
    const { onError, random, store } = this.parts
    const row = await store.getNote(SEATS + this.network)
    try {
      if (row != null) return this.decode(row)
    } catch (error) {
      onError(error)
    }
    this.disk = random.bytes(DISK_BYTES).reduce((number, byte) => number * 256 + byte, 0)
    this.changes++
    const hasBeenUsed = store.usage.records > 0 || await store.getNote(KNOWN_PEERS + this.network) != null
    return { disk: this.disk, isInherited: row == null && hasBeenUsed, chart: [] }
  }

  /** Saves in the background. */
  noteChange (): void {
    this.changes++
    this.flush().catch(this.parts.onError)
  }

  async flush (): Promise<void> {
    const wanted = this.changes
    while (this.changesSaved < wanted) {
      this.saving ??= this.save().finally(() => { this.saving = undefined })
      await this.saving
    }
  }

  private async save (): Promise<void> {
    // The changes of one step come together, and should share one write.
    await Promise.resolve()
    const { changes, disk } = this
    await this.parts.store.setNote(SEATS + this.network, dagCbor.encode({ disk, ...this.contents() }))
    this.changesSaved = changes
  }

  private decode (row: Uint8Array): Loaded {
    const { value } = decodeCanonical(row, { code: 'ERR_STORAGE', maxDepth: NETWORK.maxFrameDepth })
    if (!isMap(value)) throw new DrsError('ERR_STORAGE', "The row of this node's seats is damaged")
    const chart = readChart(value.chart)
    this.disk = count.read(value.disk, 'disk')
    return { disk: this.disk, isInherited: value.inherited === true, chart }
  }
}
