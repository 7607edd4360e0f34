import { DrsError } from '../../common/errors.js'
import { untilSure } from '../../network/routing/patience.js'
import { parseKey } from '../../record/key.js'
import { advise } from '../advice.js'
import { adviceOnEmptyKey } from './advice.js'
import { partFor } from './part.js'
import { Presenter } from './presenter.js'
import { Verdict } from './reading.js'
import type { Coalescer } from './coalescer.js'
import type { LocalReader } from './local-reader.js'
import type { Part } from './part.js'
import type { Reader } from './reader.js'
import type { Reading } from './reading.js'
import type { KeyInput, RecordKey } from '../../record/key.js'
import type { DrsRecord, HeldRecord } from '../../record/result.js'
import type { GetOptions } from '../interface.js'
import type { Operation } from '../operation.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'clock' | 'counters' | 'health' | 'limits' | 'ownKeys'> {
  coalescer: Coalescer
  localReader: LocalReader
  reader: Reader
}

export async function get (
  parts: Parts,
  input: KeyInput,
  options: GetOptions,
  operation: Operation
): Promise<DrsRecord[]> {
  const { health, limits, localReader, ownKeys } = parts
  const { id, local } = options
  const key = parseKey(input, limits.maxKeyBytes)
  const presenter = new Presenter(parts, options, ownKeys)
  const part = partFor(key, options, limits)
  const verdict = new Verdict(operation, head => presenter.isSignerWanted(head) && (id == null || head.id === id))
  let found: HeldRecord[] = []
  if (local === true) {
    if (operation.isStrict === true) {
      throw new DrsError('ERR_INVALID_ARGUMENT', 'A strict read asks the owners; leave out local or strict')
    }
    for await (const page of localReader.pagesOf(key, operation.signal, part)) found.push(...page)
  } else {
    found = verdict.admit(await readShared(parts, key, part, operation))
  }
  const records = await presenter.presentAll(id == null ? found : found.filter(({ record }) => record.id === id))
  for (const record of records) verdict.noteShown(record)
  verdict.close()
  if (records.length === 0) advise(options, adviceOnEmptyKey(input, id) ?? health.loneliness)
  return records
}

/** Each caller does its own waiting for silent owners, so that it has an answer to give at its own deadline. */
async function readShared (parts: Parts, key: RecordKey, part: Part, operation: Operation): Promise<Reading> {
  const { clock, coalescer, counters, reader } = parts
  const name = key.position + JSON.stringify(part)
  const { signal, onWaiting } = operation
  const waiting = { clock, signal, onWaiting, patience: 'full', knowsOwners: true } as const
  return untilSure(waiting, async isRetry => coalescer.read(name, operation, async shared => {
    if (!isRetry) counters.gets++
    return reader.read(key, part, shared, 'none')
  }))
}
