/**
 * Calls `work` for 0 to `count` - 1, with at most `width` under way. After a failure no more are started, and nothing
 * is still running when it rejects. Nothing is queued, so a million calls take no more memory than a few.
 */
export async function inTurn (count: number, width: number, work: (index: number) => Promise<void>): Promise<void> {
  let next = 0
  const worker = async (): Promise<void> => {
    try {
      while (next < count) await work(next++)
    } finally {
      next = count
    }
  }
  const workers = Array.from({ length: width }, worker)
  await Promise.allSettled(workers)
  await Promise.all(workers)
}
