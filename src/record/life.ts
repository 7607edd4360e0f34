import { RECORDS } from '../common/defaults.js'
import { DrsError } from '../common/errors.js'
import { trapInDuration } from '../common/traps.js'
import { warnOnce } from '../common/warn.js'

/** How long something lasts. Give one of the two, or neither for 48 hours. */
export interface LifeOptions {
  /** From now. `Infinity` leaves the end unbounded. */
  expiresInMs?: number
  expires?: Date
}

/** The latest time that a Date can hold. */
export const MAX_TIME_MS = 8.64e15

const LAST_UNIX_SECOND = 2 ** 32
const YEAR_MS = 365 * 86_400_000

export function isTime (value: unknown): value is number {
  return Number.isInteger(value) && (value as number) >= 0 && (value as number) <= MAX_TIME_MS
}

export function timeOf (date: Date, name: string): number {
  const time = date instanceof Date ? date.getTime() : NaN
  const advice = date instanceof Date ? 'in 1970 or later' : 'as from new Date(milliseconds)'
  if (!isTime(time)) throw new DrsError('ERR_INVALID_ARGUMENT', `${name} must be a valid Date, ${advice}`)
  if (time > 0 && time < LAST_UNIX_SECOND) warnOnce(`${name} is in early 1970; a Date takes milliseconds, not seconds`)
  return time
}

export function warnOfUnit (durationMs: number, name: string, now: number): void {
  const isNearNow = now > LAST_UNIX_SECOND && Math.abs(durationMs - now) < YEAR_MS
  if (isNearNow) warnOnce(`${name} is a length of time, and this one is over 50 years; was it meant as a date?`)
  const trap = trapInDuration(durationMs, name)
  if (trap != null) warnOnce(trap)
}

/** The end that the options ask for, in ms since the epoch or Infinity. */
export function endOf (
  { expires, expiresInMs }: LifeOptions,
  now: number,
  defaultLifeMs: number = RECORDS.defaultLifeMs
): number {
  if (expires != null && expiresInMs != null) {
    throw new DrsError('ERR_INVALID_ARGUMENT', 'Give expires or expiresInMs, not both')
  }
  if (typeof expires === 'number') {
    const advice = 'give new Date(milliseconds), or for a length of time, expiresInMs'
    throw new DrsError('ERR_INVALID_ARGUMENT', `expires must be a valid Date; ${advice}`)
  }
  if (expires != null) return timeOf(expires, 'expires')
  if (expiresInMs === Infinity) return Infinity
  if (typeof expiresInMs === 'number') warnOfUnit(expiresInMs, 'expiresInMs', now)
  const end = typeof (expiresInMs ?? 0) === 'number' ? Math.ceil(now + (expiresInMs ?? defaultLifeMs)) : NaN
  if (!isTime(end)) {
    throw new DrsError('ERR_INVALID_ARGUMENT', 'expiresInMs must be a number of milliseconds, or Infinity for no end')
  }
  return end
}
