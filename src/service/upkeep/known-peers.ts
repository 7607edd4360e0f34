import * as dagCbor from '@ipld/dag-cbor'
import { equalBytes } from '../../common/bytes.js'
import { decodeCanonical } from '../../common/cbor.js'
import { DEFAULT_REPLICAS, MAX_REPLICAS, NETWORK, SERVICE } from '../../common/defaults.js'
import { Routine } from '../../common/tasks.js'
import { contactOf, enterContact } from '../../network/peers/contacts.js'
import { nearest } from '../../network/routing/keyspace.js'
import { count, listOf, readList } from '../../network/wire/fields.js'
import { contact } from '../../network/wire/shapes.js'
import { KNOWN_PEERS, REPLICAS } from '../../store/layout.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Uses } from '../shared.js'

const ROW = listOf({
  read (value, name) {
    const [, , heardAt = 0] = readList(value, name, Infinity)
    return { contact: contact.read(value, name), heardAt: count.read(heardAt, name) }
  }
}, NETWORK.rememberedPeers)

/**
 * With the time, a node that has restarted can still tell that word of a departure is older than the peer's return.
 * For a peer that is up it is when that began, so that the row does not change with every answer.
 */
function entryOf (peer: Peer): unknown[] {
  const heardAt = peer.state === 'up' ? peer.since : peer.heardAt
  return [...contactOf(peer), Math.max(0, Math.floor(heardAt))]
}

/** Keeps some peers on disk, so that a node can join again with its bootstrap peers gone, and their replicas. */
export class KnownPeers {
  private readonly routine: Routine
  private readonly row: string
  private saved: Uint8Array = dagCbor.encode([])
  private readonly replicasRow: string
  private savedReplicas = DEFAULT_REPLICAS

  constructor (private readonly parts: Uses<'accord' | 'book' | 'clock' | 'onError' | 'store'>, networkName: string) {
    this.row = KNOWN_PEERS + networkName
    this.replicasRow = REPLICAS + networkName
    this.routine = new Routine(parts.clock, NETWORK.heartbeatMs, async () => this.save(), parts.onError)
  }

  async load (): Promise<void> {
    const { accord, book, onError, store } = this.parts
    const [replicas = 0] = await store.getNote(this.replicasRow) ?? []
    if (replicas >= 1 && replicas <= MAX_REPLICAS) accord.recall(this.savedReplicas = replicas)
    this.saved = await store.getNote(this.row) ?? this.saved
    try {
      const { value } = decodeCanonical(this.saved, { code: 'ERR_STORAGE', maxDepth: 3 })
      for (const { contact, heardAt } of ROW.read(value, 'peers')) {
        const peer = enterContact(contact, book)
        if (peer !== book.self) Object.assign(peer, { isKnown: true, heardAt })
      }
    } catch (error) {
      onError(error)
    }
    book.listeners.add(() => this.routine.soon(SERVICE.repairDelayMs / 2))
    this.routine.start()
  }

  async stop (): Promise<void> {
    await this.routine.stop()
    await this.save().catch(this.parts.onError)
  }

  async save (): Promise<void> {
    const { book: { replicas }, store } = this.parts
    if (replicas !== this.savedReplicas) await store.setNote(this.replicasRow, Uint8Array.of(replicas))
    this.savedReplicas = replicas
    const encoded = dagCbor.encode(this.choose().map(entryOf))
    if (equalBytes(encoded, this.saved)) return
    await store.setNote(this.row, encoded)
    this.saved = encoded
  }

  /** Those that are away fill the room that is left: after a restart of everything, they are the way back. */
  private choose (): Peer[] {
    const { book } = this.parts
    const dialable = book.known.filter(({ addresses }) => addresses.length > 0)
    const near = nearest(book.self, dialable, 4 * NETWORK.rememberedPeers)
    const upFirst = [...near.filter(({ state }) => state === 'up'), ...near.filter(({ state }) => state !== 'up')]
    const chosen = new Set(upFirst.slice(0, NETWORK.rememberedPeers))
    // In order of distance, so that the row changes only when the choice does.
    return near.filter(peer => chosen.has(peer))
  }
}
