import { describe, expect, test } from 'vitest'
import { parseExpiry } from '../../src/files/expiry.js'

describe('parseExpiry', () => {
  test.each([
    '2030-01-31',
    '2030/1/31',
    '2030.01.31',
    '31/01/2030',
    '1/31/2030',
    '31.01.2030',
    '31. 1. 2030',
    '31-01-2030',
    '31 Jan 2030',
    '31-JAN-2030',
    '31st January 2030',
    'January 31, 2030',
    ' 2030-01-31 00:00 ',
    '1/31/2030 12:00 AM',
    '2030-01-31T00:00:00.000000Z',
    '2030-01-31T05:30+05:30',
    '2030-01-30 19:00:00 -0500',
    '2030-01-30T19:00-05',
    '30 Jan 2030, 11:00 pm UTC-1',
    'Thu, 31 Jan 2030 00:00:00 GMT',
    '1896048000',
    '1896048000000'
  ])('reads %s', text => {
    expect(parseExpiry(text)).toEqual({ expires: new Date('2030-01-31T00:00:00Z') })
  })

  test('reads durations and never', () => {
    expect(['90s', '7 days', 'Never'].map(text => parseExpiry(text).expiresInMs)).toEqual([90_000, 604_800_000, Infinity])
  })

  test('takes the order of day and month from the caller, and otherwise only from what is certain', () => {
    const dayOf = (text, dateOrder?) => parseExpiry(text, { dateOrder }).expires!.toISOString().slice(0, 10)
    expect([dayOf('01/02/2030', 'dmy'), dayOf('01/02/2030', 'mdy'), dayOf('01.02.2030'), dayOf('2/2/2030')]).toEqual(['2030-02-01', '2030-01-02', '2030-02-01', '2030-02-02'])
    expect(() => dayOf('31/01/2030', 'mdy')).toThrow(/no real day or time in the order mdy/)
  })

  test.each([
    ['01/02/2030', /day or the month first/],
    ['31/01/30', /two digits/],
    ['47514', /bare number/],
    ['47514,5', /bare number/],
    ['2030-02-30', /no real day/],
    ['2030-01-31 24:00', /no real day/],
    ['2030-01-31 13:00 pm', /no real day/],
    ['0030-01-31', /no real day/],
    ['2030-01-31 12:00 CST', /not an expiry/],
    ['soon', /not an expiry/]
  ])('refuses %s', (text, message) => {
    expect(() => parseExpiry(text)).toThrow(message)
  })

  test('refuses a long cell in time that grows with its length, not with its square', () => {
    const start = performance.now()
    for (const unit of ['1', '1.', '1 ', '1s']) expect(() => parseExpiry(`${unit.repeat(100_000)}!`)).toThrow(/not an expiry/)
    expect(performance.now() - start).toBeLessThan(3_000)
  })
})
