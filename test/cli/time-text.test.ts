import { expect, it } from 'vitest'
import { timeText } from '../../src/cli/records.js'

it.each([[35_300.1, '(in 96.6 years)'], [366, '(in 1 year)'], [364, '(in 364d)'], [-731, '(2 years ago)']])('puts %d days as %s', (days, text) => {
  expect(timeText(new Date(Date.now() + days * 86_400_000).toISOString())).toContain(text)
})
