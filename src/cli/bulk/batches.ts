import { BULK } from '../../common/defaults.js'

/**
 * Hands `send` one batch at a time, in order, while the next is gathered. A batch is whatever has arrived, up to a
 * bound, so a slow source is not held back. What was read before the source failed is still sent.
 * A batch that fails rejects at once, since the source may be a pipe with nothing more to say for hours.
 */
export async function sendInBatches<T> (
  items: AsyncIterable<T>,
  sizeOf: (item: T) => number,
  send: (batch: T[]) => Promise<void>
): Promise<void> {
  let gathered: T[] = []
  let bytes = 0
  let sending: Promise<void> | undefined
  const failure = Promise.withResolvers<never>()

  const sendGathered = (): void => {
    const batch = gathered
    gathered = []
    bytes = 0
    // After a failure this stays rejected, and so nothing more is sent.
    sending = batch.length === 0 ? undefined : send(batch).then(sendGathered)
    sending?.catch(failure.reject)
  }

  const gather = async (): Promise<void> => {
    try {
      for await (const item of items) {
        gathered.push(item)
        bytes += sizeOf(item)
        if (sending == null) sendGathered()
        else if (gathered.length >= BULK.batchRecords || bytes >= BULK.batchBytes) await sending
      }
    } finally {
      while (sending != null) await sending
    }
  }
  await Promise.race([gather(), failure.promise])
}
