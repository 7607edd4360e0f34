import * as dagCbor from '@ipld/dag-cbor'
import { equalBytes } from '../../common/bytes.js'
import { decodeCanonical } from '../../common/cbor.js'
import { NETWORK, SERVICE } from '../../common/defaults.js'
import { Routine } from '../../common/tasks.js'
import { contactOf, readContacts } from '../../network/peers/contacts.js'
import { nearest } from '../../network/routing/keyspace.js'
import { KNOWN_PEERS } from '../../store/layout.js'
import type { Context } from '../context.js'

/** Keeps some peers on disk, so that a node can join again with its bootstrap peers gone. */
export class KnownPeers {
  private readonly routine: Routine
  private readonly row: string
  private saved: Uint8Array = dagCbor.encode([])

  constructor (private readonly context: Context, networkName: string) {
    this.row = KNOWN_PEERS + networkName
    this.routine = new Routine(context.clock, NETWORK.heartbeatMs, async () => this.save(), context.onError)
  }

  async load (): Promise<void> {
    const { network: { book }, onError, store } = this.context
    this.saved = await store.getNote(this.row) ?? this.saved
    try {
      const { value } = decodeCanonical(this.saved, { code: 'ERR_STORAGE', maxDepth: 3 })
      for (const peer of readContacts(value, book, undefined, NETWORK.rememberedPeers)) peer.isKnown = true
    } catch (error) {
      onError(error)
    }
    book.listeners.add(() => this.routine.soon(SERVICE.repairDelayMs / 2))
    this.routine.start()
  }

  async stop (): Promise<void> {
    await this.routine.stop()
    await this.save().catch(this.context.onError)
  }

  /** Those that are away fill the room that is left: after a restart of everything, they are the way back. */
  private async save (): Promise<void> {
    const { network: { book }, store } = this.context
    const known = nearest(book.self, [...book.all()].filter(({ isKnown, addresses }) => isKnown && addresses.length > 0), 4 * NETWORK.rememberedPeers)
    const chosen = new Set([...known.filter(({ state }) => state === 'up'), ...known.filter(({ state }) => state !== 'up')].slice(0, NETWORK.rememberedPeers))
    const encoded = dagCbor.encode(known.filter(peer => chosen.has(peer)).map(contactOf))
    if (equalBytes(encoded, this.saved)) return
    await store.setNote(this.row, encoded)
    this.saved = encoded
  }
}
