import { expect, it } from 'vitest'
import { parseSize, readDuration } from '../../src/files/units.js'

it('reads durations and sizes, and guesses at none', () => {
  expect(['90s', '500ms', '1.5h', '1d 12h', '7 Days', '5 mins'].map(readDuration)).toEqual([90_000, 500, 5_400_000, 129_600_000, 604_800_000, 300_000])
  for (const text of ['', '5', '0s', '-5s', '1M', '1 month', '1,5h', '1h30', '5 constructor']) expect(readDuration(text), text).toBeUndefined()
  expect(['4096', '64KiB', '64 kb', '1.5MB'].map(parseSize)).toEqual([4_096, 65_536, 64_000, 1_500_000])
})
