import { malformed } from '../../network/wire/message.js'
import { writeRequest } from '../../network/wire/requests.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Poll } from '../../network/routing/poll.js'
import type { Hash } from '../../record/blocks.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Uses } from '../shared.js'

/** Fetches the earlier records of a chain, which replicas keep beside its head. */
export class ChainReader {
  constructor (private readonly parts: Uses<'book' | 'log' | 'offenders' | 'policy' | 'router'>) {}

  /** All that this node and the slot's replicas hold. */
  async gather (head: VerifiedRecord, signal: AbortSignal): Promise<VerifiedRecord[]> {
    const { book, log, offenders, router } = this.parts
    const ask = async (peer: Peer, poll: Poll): Promise<Hash[]> => this.hashesAt(peer, head, signal, poll)
    const { answers } = await router.fanOut(head.key, { ask, asksForOwners: true, waitFor: 'most', signal })
    const holders = answers.has(book.self) ? [...answers.keys()] : [book.self, ...answers.keys()]

    const found = new Map<Hash, VerifiedRecord>()
    for (const peer of holders) {
      try {
        const listed = answers.get(peer) ?? await this.hashesAt(peer, head, signal)
        const wanted = listed.filter(hash => !found.has(hash))
        for await (const record of this.recordsAt(peer, head, wanted, signal)) found.set(record.hash, record)
      } catch (error) {
        signal.throwIfAborted()
        offenders.blame(peer, error)
        log('%p could not give a history - %e', peer.id, error)
      }
    }
    return [...found.values()]
  }

  async hashesAt (peer: Peer, { key, slot }: VerifiedRecord, signal: AbortSignal, poll?: Poll): Promise<Hash[]> {
    const { hashes } = await this.parts.router.ask(peer, key, writeRequest('history', { slot }), signal, poll)
    return hashes
  }

  /** Those of `hashes` that the peer has, in as many requests as they need. */
  async* recordsAt (
    peer: Peer,
    head: VerifiedRecord,
    hashes: Hash[],
    signal: AbortSignal
  ): AsyncGenerator<VerifiedRecord> {
    const { policy, router } = this.parts
    const { key, slot } = head
    const wanted = new Set(hashes)
    while (wanted.size > 0) {
      const { bundles } = await router.ask(peer, key, writeRequest('history', { slot, want: [...wanted] }), signal)
      if (bundles == null || bundles.length > wanted.size) throw malformed('bundles')
      if (bundles.length === 0) return
      for (const packed of bundles) {
        const record = await policy.admit(packed, key)
        if (record.slot !== slot || !wanted.delete(record.hash)) throw malformed('bundles')
        yield record
      }
    }
  }
}
