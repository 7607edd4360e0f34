import * as dagCbor from '@ipld/dag-cbor'
import { decodeCanonical } from '../../common/cbor.js'
import { NETWORK } from '../../common/defaults.js'
import { fromHex } from '../../common/platform.js'
import { count, hash, listOf, readList } from '../../network/wire/fields.js'
import { FORGOTTEN_PEERS } from '../../store/layout.js'
import type { Point } from '../../network/routing/keyspace.js'
import type { Uses } from '../shared.js'

const NAME = 'forgotten peers'
const ROW = listOf({
  read (value) {
    const [position, at] = readList(value, NAME, 2)
    return { position: hash.read(position, NAME), at: count.read(at, NAME) }
  }
}, NETWORK.rememberedDepartures)

/** The peers that this node has been told to forget. They stay so across restarts, though its rosters name them. */
export class Forgotten {
  private readonly positions = new Set<string>()
  private readonly row: string

  constructor (private readonly parts: Uses<'book' | 'onError' | 'store'>, networkName: string) {
    this.row = FORGOTTEN_PEERS + networkName
  }

  async load (): Promise<void> {
    const { book, onError, store } = this.parts
    const row = await store.getNote(this.row) ?? dagCbor.encode([])
    try {
      const { value } = decodeCanonical(row, { code: 'ERR_STORAGE', maxDepth: 2 })
      for (const { position, at } of ROW.read(value, NAME)) {
        this.positions.add(position)
        book.noteDeparture({ position }, at)
      }
    } catch (error) {
      onError(error)
    }
    book.listeners.add(({ position, state }) => {
      if (state === 'up' && this.positions.delete(position)) this.save().catch(onError)
    })
  }

  /** Resolves once that is on disk. */
  async add (peers: Point[]): Promise<void> {
    const { book } = this.parts
    for (const peer of peers) {
      // It may have been back since it was last forgotten, and others take only word that is newer than that.
      book.departures.delete(peer.position)
      book.noteDeparture(peer)
      this.positions.add(peer.position)
    }
    await this.save()
  }

  private async save (): Promise<void> {
    const { book, store } = this.parts
    const own = [...book.departures].filter(([position]) => this.positions.has(position))
    const rows = own.map(([position, at]) => [fromHex(position), Math.max(0, Math.floor(at))])
    await store.setNote(this.row, rows.length === 0 ? undefined : dagCbor.encode(rows))
  }
}
