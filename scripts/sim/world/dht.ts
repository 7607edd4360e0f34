// A stand-in for kad-dht. Like it, it follows only referrals that come nearer, dials each peer that it asks, keeps dead
// peers in its table, and waits 5 s for a silent one.
import { createHash } from 'node:crypto'
import { setMaxListeners } from 'node:events'
import type { LookupEvent } from '../../../dist/network/libp2p/transport.js'
import type { Random } from '../../support/random.js'
import type { PeerInfo } from '@libp2p/interface'

export interface Contact extends PeerInfo {
  name: string
  /** The first 32 bits of its position. */
  head: number
}

/** Asks one peer for those that it knows near the target. */
export type Query = (contact: Contact, target: number, signal: AbortSignal) => Promise<Contact[]>

const BUCKET_SIZE = 20

export function headOf (bytes: Uint8Array): number {
  return createHash('sha256').update(bytes).digest().readUInt32BE(0)
}

const distance = ({ head }: Contact, target: number): number => (head ^ target) >>> 0

export class SimulatedDht {
  /** The servers that this node has been connected to. */
  readonly table = new Map<string, Contact>()

  constructor (private readonly self: Contact, private readonly query: Query) {}

  /** What this node tells another's lookup. */
  answer (target: number, asker: Contact, random: Random, missRate: number): Contact[] {
    const named = this.nearest(target).filter(({ name }) => name !== asker.name)
    return missRate === 0 ? named : named.filter(() => !random.chance(missRate))
  }

  async* lookUp (key: Uint8Array, signal: AbortSignal): AsyncGenerator<LookupEvent> {
    const target = headOf(key)
    const events: LookupEvent[] = []
    const asked = new Set([this.self.name])
    let open = 0
    let wakeUp = (): void => {}
    const ask = async (contact: Contact): Promise<void> => {
      if (asked.has(contact.name)) return
      asked.add(contact.name)
      events.push({ type: 'asked' })
      open++
      try {
        const closer = await this.query(contact, target, signal)
        events.push({ type: 'answered', from: contact.id, closer })
        for (const next of closer) {
          if (distance(next, target) < distance(contact, target)) void ask(next)
        }
      } catch {
        events.push({ type: 'failed', from: contact.id })
      }
      open--
      wakeUp()
    }

    setMaxListeners(0, signal)
    for (const contact of this.nearest(target)) void ask(contact)
    while (events.length > 0 || open > 0) {
      if (events.length === 0) await new Promise<void>(resolve => { wakeUp = resolve })
      signal.throwIfAborted()
      yield* events.splice(0)
    }
  }

  private nearest (target: number): Contact[] {
    return [...this.table.values()].sort((a, b) => distance(a, target) - distance(b, target)).slice(0, BUCKET_SIZE)
  }
}
