// The ways of reading, each from a caller's arguments to its results.
import { DrsError } from '../../common/errors.js'
import { toHex } from '../../common/platform.js'
import { WHOLE_KEYSPACE } from '../../common/zone.js'
import { cidOf, hashOfLink } from '../../record/blocks.js'
import { peerMultihash } from '../../record/key.js'
import { checkId } from '../../record/parse.js'
import { Matcher } from '../../record/query.js'
import { bestFirst, isVisible } from '../../record/result.js'
import { chainScheme } from '../../record/schemes/chain.js'
import { slotOf } from '../../record/verified.js'
import { Flag } from '../../store/layout.js'
import { gatherEarlier, traceLine } from './history.js'
import { PageRead } from './page-read.js'
import { Presenter } from './presenter.js'
import { evaluate } from './evaluate.js'
import type { GetOptions, History, HistoryOptions, Placement, ReadOptions } from '../interface.js'
import type { Operation } from '../operation.js'
import type { Part } from './reader.js'
import type { Runtime } from '../runtime.js'
import type { RecordKey } from '../../record/key.js'
import type { KeysQuery, Query, RecordSummary } from '../../record/query.js'
import type { DrsRecord, HeldRecord } from '../../record/result.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Entry } from '../../store/layout.js'

const MAX_NAMED_SLOTS = 64

/** Names the slots where the caller's options allow it, which spares the replicas a scan. */
function partFor ({ context }: Runtime, key: RecordKey, { id, signers }: Pick<GetOptions, 'id' | 'signers'>): Part {
  if (id == null) return {}
  checkId(id, context.limits)
  if (key.rule.kind !== 'open') return { slots: [slotOf(key, '', id)] }
  if (signers == null || signers.length > MAX_NAMED_SLOTS) return { comparisons: [{ field: 'id', op: '=', value: id }] }
  return { slots: signers.map(signer => slotOf(key, toHex(peerMultihash(signer)), id)) }
}

/** This node's own records, verified, but for deletions. */
async function* heldIn ({ context, writer }: Runtime, pages: AsyncIterable<Entry[]>, signal?: AbortSignal): AsyncGenerator<HeldRecord[]> {
  await writer.settled()
  for await (const entries of pages) {
    signal?.throwIfAborted()
    context.signal.throwIfAborted()
    const page = []
    for (const entry of entries) page.push((entry.flags & (Flag.tombstone | Flag.lapsed)) === 0 ? await context.store.read(entry) : undefined)
    yield page.filter(held => held != null).filter(({ record }) => context.policy.allows(record))
  }
}

export async function get (runtime: Runtime, key: RecordKey, options: GetOptions, operation: Operation): Promise<DrsRecord[]> {
  const { context, reader, sharedReads } = runtime
  const presenter = new Presenter(context, options, runtime.keys)
  const part = partFor(runtime, key, options)
  let found: HeldRecord[] = []
  if (options.local === true) {
    for await (const page of heldIn(runtime, context.store.entriesOf(key.position), operation.signal)) found.push(...page)
  } else {
    found = await sharedReads.read(options.id == null ? key.position : key.position + JSON.stringify(part), operation, async shared => {
      context.counters.gets++
      return reader.read(key, part, shared)
    })
  }
  return presenter.presentAll(options.id == null ? found : found.filter(({ record }) => record.id === options.id))
}

export async function* query (runtime: Runtime, key: RecordKey, query: Query | KeysQuery, options: ReadOptions): AsyncGenerator<DrsRecord | RecordSummary> {
  const matcher = new Matcher(query)
  runtime.context.counters.gets++
  yield* evaluate(runtime.reader.pages(key, matcher, options), query, matcher, new Presenter(runtime.context, options, runtime.keys))
}

export async function* list (runtime: Runtime, query: Query | KeysQuery, options: ReadOptions): AsyncGenerator<DrsRecord | RecordSummary> {
  const pages = heldIn(runtime, runtime.context.store.entriesIn(WHOLE_KEYSPACE), options.signal)
  yield* evaluate(pages, query, new Matcher(query, true), new Presenter(runtime.context, options, runtime.keys))
}

export async function history (runtime: Runtime, key: RecordKey, options: HistoryOptions, operation: Operation): Promise<History> {
  const { context, reader } = runtime
  const { id = '', signer, version, cid } = options
  if (version != null && !Number.isSafeInteger(version)) throw new DrsError('ERR_INVALID_ARGUMENT', 'A version must be a whole number')
  const hash = cid == null ? undefined : hashOfLink(cid, 'the CID')
  const signers = signer == null ? undefined : [signer]
  const presenter = new Presenter(context, { ...options, signers }, runtime.keys)
  const heads = await reader.read(key, partFor(runtime, key, { id, signers }), operation)
  const head = heads.filter(held => held.record.id === id && presenter.shows(held)).sort(bestFirst)[0]
  if (head == null) return { records: [], forks: [] }

  const { line, forks } = traceLine(head.record, head.record.scheme === chainScheme ? await gatherEarlier(context, head.record, operation) : [])
  const present = async (records: VerifiedRecord[]): Promise<DrsRecord[]> => Promise.all(records
    .filter(record => (version == null || record.version === version) && (hash == null || record.hash === hash))
    .map(async record => presenter.present(record === head.record ? head : { record, liveUntil: record.end })))
  return { records: await present(line), forks: await present(forks) }
}

export async function locate ({ context }: Runtime, key: RecordKey, operation: Operation): Promise<Placement> {
  const { set, views } = await new PageRead(context, key, { op: 'fetch' }, operation).run()
  const now = context.clock.now()
  return {
    position: key.position,
    replicas: set.map(peer => {
      const copies = views.get(peer)?.copies.values()
      return { peerId: peer.id, position: peer.position, holds: copies == null ? undefined : [...copies].filter(copy => isVisible(copy, now)).map(({ record }) => cidOf(record.hash)) }
    })
  }
}
