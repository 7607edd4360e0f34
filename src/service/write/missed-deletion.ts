// Advice on a deletion that removed nothing. Clean-up code does that on purpose, so it takes a sign of a slip.
import { slotOf } from '../../record/verified.js'
import { advise } from '../advice.js'
import { adviceOnEmptyKey } from '../read/advice.js'
import type { KeyInput, RecordKey } from '../../record/key.js'
import type { Operation } from '../operation.js'
import type { LocalReader } from '../read/local-reader.js'

interface Target {
  /** The key as the caller wrote it. */
  input: KeyInput
  key: RecordKey
  signer: string
  id?: string
}

// They name no key, so that a process is warned only once.
const WITHOUT_ID = "delete removed nothing: this signer's records under the key have ids, and it was given none"
const OF_ANOTHER = "delete removed nothing: the record there is another signer's, and only that signer can delete it"

export async function adviseOnMissedDeletion (
  localReader: LocalReader,
  target: Target,
  operation: Operation
): Promise<void> {
  const { input, id } = target
  advise(operation, adviceOnEmptyKey(input, id) ?? await adviceOnSlots(localReader, target, operation.signal))
}

/** It looks at the first page of what this node holds, and never fails. */
async function adviceOnSlots (
  localReader: LocalReader,
  { key, signer, id }: Target,
  signal: AbortSignal
): Promise<string | undefined> {
  try {
    for await (const page of localReader.pagesOf(key, signal)) {
      const records = page.map(({ record }) => record)
      if (id == null && records.some(record => record.slot === slotOf(key, signer, record.id))) return WITHOUT_ID
      const isRival = records.some(record => record.id === (id ?? '') && record.slot !== slotOf(key, signer, record.id))
      return isRival ? OF_ANOTHER : undefined
    }
  } catch {
    // The deletion itself has succeeded.
  }
  return undefined
}
