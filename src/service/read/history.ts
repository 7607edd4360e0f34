import { RECORDS } from '../../common/defaults.js'
import { fromHex } from '../../common/platform.js'
import { bytesField, hashField, listField, malformed } from '../../network/wire/message.js'
import { compareRecords } from '../../record/verified.js'
import { ask } from '../ask.js'
import { MAX_EARLIER_RECORDS } from '../replica/history.js'
import type { Context } from '../context.js'
import type { Operation } from '../operation.js'
import type { Message } from '../../network/wire/message.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Hash } from '../../record/blocks.js'
import type { VerifiedRecord } from '../../record/verified.js'

const readHashes = (reply: Message): Hash[] => listField(reply.hashes, 'hashes', MAX_EARLIER_RECORDS).map(hash => hashField(hash, 'hashes'))

/** Yields the earlier records of `head`'s slot that `peer` holds, but for those that are known already. */
export async function* earlierRecordsAt (context: Context, peer: Peer, head: VerifiedRecord, isKnown: (hash: Hash) => boolean, signal: AbortSignal, listed?: Hash[]): AsyncGenerator<VerifiedRecord> {
  const request = { op: 'history', slot: fromHex(head.slot) }
  const wanted = new Set((listed ?? readHashes(await ask(context, peer, head.key, request, signal))).filter(hash => !isKnown(hash)))
  while (wanted.size > 0) {
    const reply = await ask(context, peer, head.key, { ...request, want: [...wanted].map(fromHex) }, signal)
    const bundles = listField(reply.bundles, 'bundles', wanted.size)
    if (bundles.length === 0) return
    for (const packed of bundles) {
      const record = await context.policy.admit(bytesField(packed, 'bundles'), head.key)
      if (record.slot !== head.slot || !wanted.delete(record.hash)) throw malformed('bundles')
      yield record
    }
  }
}

/** All earlier records of the slot that its replicas hold. */
export async function gatherEarlier (context: Context, head: VerifiedRecord, { signal }: Pick<Operation, 'signal'>): Promise<VerifiedRecord[]> {
  const { log, network } = context
  const { answers } = await network.fanOut(head.key, {
    ask: async (peer, sum) => readHashes(await ask(context, peer, head.key, { op: 'history', slot: fromHex(head.slot) }, signal, sum)),
    waitFor: 'most',
    signal
  })
  const found = new Map<Hash, VerifiedRecord>()
  for (const [peer, listed] of answers.has(network.book.self) ? answers : [[network.book.self, undefined] as const, ...answers]) {
    try {
      for await (const record of earlierRecordsAt(context, peer, head, hash => found.has(hash), signal, listed)) found.set(record.hash, record)
    } catch (error) {
      signal.throwIfAborted()
      network.blame(peer, error)
      log('%p could not give a history - %e', peer.id, error)
    }
  }
  return [...found.values()]
}

/** Follows parent links back from the head. A fork is any other record that descends from that line, or from a rival first record. */
export function traceLine (head: VerifiedRecord, earlier: VerifiedRecord[]): { line: VerifiedRecord[], forks: VerifiedRecord[] } {
  const byHash = new Map(earlier.map(record => [record.hash, record]))
  const line = [head]
  for (let next = byHash.get(head.parent ?? ''); next != null; next = byHash.get(next.parent ?? '')) line.push(next)
  const root = line[line.length - 1]
  // A first record that replaced something, such as a deletion, began a new chain: what came before is no rival.
  const hasRivalRoots = root.parent == null && root.guard === 0
  const related = new Set(line.map(({ hash }) => hash))
  const forks = earlier.filter(({ hash }) => !related.has(hash)).sort(compareRecords).filter(({ hash, parent }) => {
    const isFork = parent == null ? hasRivalRoots : related.has(parent)
    if (isFork) related.add(hash)
    return isFork
  })
  return { line: line.slice(0, RECORDS.historyLength), forks: forks.reverse() }
}
