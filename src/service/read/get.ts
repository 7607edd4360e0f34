import { partFor } from './part.js'
import { Presenter } from './presenter.js'
import type { Coalescer } from './coalescer.js'
import type { LocalReader } from './local-reader.js'
import type { Reader } from './reader.js'
import type { RecordKey } from '../../record/key.js'
import type { DrsRecord, HeldRecord } from '../../record/result.js'
import type { GetOptions } from '../interface.js'
import type { Operation } from '../operation.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'clock' | 'counters' | 'limits' | 'ownKeys'> {
  coalescer: Coalescer
  localReader: LocalReader
  reader: Reader
}

export async function get (
  parts: Parts,
  key: RecordKey,
  options: GetOptions,
  operation: Operation
): Promise<DrsRecord[]> {
  const { coalescer, counters, limits, localReader, ownKeys, reader } = parts
  const { id, local } = options
  const presenter = new Presenter(parts, options, ownKeys)
  const part = partFor(key, options, limits)
  let found: HeldRecord[] = []
  if (local === true) {
    for await (const page of localReader.pagesOf(key, operation.signal)) found.push(...page)
  } else {
    const name = id == null ? key.position : key.position + JSON.stringify(part)
    found = await coalescer.read(name, operation, async shared => {
      counters.gets++
      return reader.read(key, part, shared)
    })
  }
  return presenter.presentAll(id == null ? found : found.filter(({ record }) => record.id === id))
}
