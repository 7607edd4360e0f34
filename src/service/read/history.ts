import { RECORDS } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { hashOfLink } from '../../record/blocks.js'
import { parseKey } from '../../record/key.js'
import { bestFirst } from '../../record/result.js'
import { chainScheme } from '../../record/schemes/chain.js'
import { compareRecords } from '../../record/verified.js'
import { advise } from '../advice.js'
import { adviceOnEmptyKey } from './advice.js'
import { partFor } from './part.js'
import { Presenter } from './presenter.js'
import { Verdict } from './reading.js'
import type { ChainReader } from './chain-reader.js'
import type { Reader } from './reader.js'
import type { KeyInput, RecordKey } from '../../record/key.js'
import type { DrsRecord, HeldRecord } from '../../record/result.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { History, HistoryOptions } from '../interface.js'
import type { Operation } from '../operation.js'
import type { Revocations } from '../revoke/revocations.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'clock' | 'limits' | 'ownKeys'> {
  chainReader: ChainReader
  reader: Reader
  revocations: Revocations
}

const NO_CHAIN = 'This record was not put with the chain scheme, so its earlier versions, if any, were not kept'

export async function history (
  parts: Parts,
  input: KeyInput,
  options: HistoryOptions,
  operation: Operation
): Promise<History> {
  const found = await readHistory(parts, parseKey(input, parts.limits.maxKeyBytes), options, operation)
  if (found.records.length === 0) advise(options, adviceOnEmptyKey(input, options.id))
  return found
}

async function readHistory (
  parts: Parts,
  key: RecordKey,
  options: HistoryOptions,
  operation: Operation
): Promise<History> {
  const { chainReader, limits, ownKeys, reader, revocations } = parts
  const { id = '', signers } = options
  const isWanted = testFor(options)
  const presenter = new Presenter(parts, options, ownKeys)
  const verdict = new Verdict(operation, head => head.id === id && presenter.isSignerWanted(head))
  const heads = verdict.admit(await reader.read(key, partFor(key, { id, signers }, limits), operation, 'full'))
  const head = heads.filter(held => held.record.id === id && presenter.shows(held)).sort(bestFirst).at(0)
  if (head == null) {
    verdict.close()
    return { records: [], forks: [] }
  }

  const isChain = head.record.scheme === chainScheme
  if (!isChain) advise(options, NO_CHAIN)
  const earlier = isChain ? await chainReader.gather(head.record, operation.signal) : []
  const line = lineFrom(head.record, earlier)
  const validityOf = await revocations.learn(earlier, operation.signal)
  const heldOf = (record: VerifiedRecord): HeldRecord => {
    const unconfirmed = validityOf(record) === 'doubtful' || head.unconfirmed
    return record === head.record ? head : { record, liveUntil: record.end, unconfirmed }
  }
  const present = async (found: VerifiedRecord[]): Promise<DrsRecord[]> => {
    const shown = found.filter(record => isWanted(record) && !revocations.isWithdrawn(record)).map(heldOf)
    verdict.checkGrants(shown)
    return Promise.all(shown.map(async held => presenter.present(held)))
  }
  const records = await present(line.slice(0, RECORDS.historyLength))
  const forks = await present(forksOf(line, earlier))
  for (const record of [...records, ...forks]) verdict.noteShown(record)
  verdict.close()
  return { records, forks }
}

function testFor ({ version, cid }: HistoryOptions): (record: VerifiedRecord) => boolean {
  if (version != null && !Number.isSafeInteger(version)) {
    throw new DrsError('ERR_INVALID_ARGUMENT', 'A version must be a whole number')
  }
  const hash = cid == null ? undefined : hashOfLink(cid, 'the CID')
  return record => (version == null || record.version === version) && (hash == null || record.hash === hash)
}

/** Follows parent links back from the head. */
function lineFrom (head: VerifiedRecord, earlier: VerifiedRecord[]): VerifiedRecord[] {
  const byHash = new Map(earlier.map(record => [record.hash, record]))
  const line = []
  for (let next: VerifiedRecord | undefined = head; next != null; next = byHash.get(next.parent ?? '')) line.push(next)
  return line
}

/** The other records that descend from the line, or from a rival first record, newest first. */
function forksOf (line: VerifiedRecord[], earlier: VerifiedRecord[]): VerifiedRecord[] {
  const root = line[line.length - 1]
  // A first record that replaced something, such as a deletion, began a new chain: what came before is no rival.
  const hasRivalRoots = root.parent == null && root.guard === 0
  const related = new Set(line.map(({ hash }) => hash))
  const forks = []
  // Oldest first, so that a parent is judged before its child.
  for (const record of earlier.filter(({ hash }) => !related.has(hash)).sort(compareRecords)) {
    const isFork = record.parent == null ? hasRivalRoots : related.has(record.parent)
    if (!isFork) continue
    related.add(record.hash)
    forks.push(record)
  }
  return forks.reverse()
}
