import { describe, expect, test } from 'vitest'
import { sendInBatches } from '../../../src/cli/bulk/batches.js'
import { BULK } from '../../../src/common/defaults.js'

describe('sendInBatches', () => {
  const turn = async () => new Promise(resolve => setImmediate(resolve))

  test.each([[1, BULK.batchRecords], [BULK.batchBytes / 4, 4]])('keeps order, and reads only one batch ahead, with items of size %d', async (size, perBatch) => {
    const sent: number[] = []
    const count = perBatch * 5
    let lead = 0
    const items = async function* () {
      for (let index = 0; index < count; index++) {
        lead = Math.max(lead, index - sent.length)
        yield index
      }
      throw new Error('cut short')
    }
    await expect(sendInBatches(items(), () => size, async batch => { await turn(); sent.push(...batch) })).rejects.toThrow('cut short')
    expect(sent).toEqual([...Array(count).keys()])
    expect(lead).toBeLessThanOrEqual(2 * perBatch)
  })

  test('stops at the first batch that fails', async () => {
    let calls = 0
    const endless = async function* () { for (;;) yield 1 }
    await expect(sendInBatches(endless(), () => 1, async () => { calls++; throw new Error('gone') })).rejects.toThrow('gone')
    expect(calls).toBe(1)
  })

  test('fails at once, though the source has nothing more to say yet', { timeout: 5_000 }, async () => {
    const quiet = async function* () {
      yield 1
      await new Promise(() => {})
    }
    await expect(sendInBatches(quiet(), () => 1, async () => { throw new Error('gone') })).rejects.toThrow('gone')
  })
})
