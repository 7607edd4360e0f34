// Durations and sizes as people write them.
import { quote } from '../common/errors.js'
import { usageError } from './errors.js'

const DURATIONS: Record<string, number> = { w: 604_800_000, d: 86_400_000, h: 3_600_000, m: 60_000, s: 1_000, ms: 1 }
const DURATION_WORDS: Record<string, string> = {
  week: 'w',
  day: 'd',
  hour: 'h',
  hr: 'h',
  minute: 'm',
  min: 'm',
  second: 's',
  sec: 's'
}
// Sticky, or a long run of digits would be searched again from each of them.
const DURATION_PART = /(\d+(?:\.\d+)?) ?([a-z]+) ?/giy
const YEAR_MS = 365.25 * DURATIONS.d
const BINARY_SIZES = ['B', 'KiB', 'MiB', 'GiB', 'TiB']
const SIZE = /^(\d+(?:\.\d+)?) ?(?:b|([kmgt])(i?)b)?$/i

/** `90s`, `1.5h` or `1d 12h` in milliseconds, and undefined for anything else. */
export function readDuration (text: string): number | undefined {
  let totalMs = 0
  const rest = text.trim().replace(DURATION_PART, (part, count: string, unit: string) => {
    const word = unit.toLowerCase().replace(/s$/, '')
    // A capital M could be months.
    const name = unit === 'M' ? '' : Object.hasOwn(DURATION_WORDS, word) ? DURATION_WORDS[word] : unit.toLowerCase()
    if (!Object.hasOwn(DURATIONS, name)) return part
    totalMs += Number(count) * DURATIONS[name]
    return ''
  })
  return rest === '' && totalMs >= 1 && totalMs <= Number.MAX_SAFE_INTEGER ? Math.round(totalMs) : undefined
}

export function parseDuration (text: string): number {
  const durationMs = readDuration(text)
  if (durationMs == null) {
    throw usageError(
      `${quote(text)} is not a duration; write a number above 0 with a unit, like 500ms, 90s, 15m, 12h or 7d`
    )
  }
  return durationMs
}

/** A bare number is bytes. `kB` is 1,000 of them and `KiB` 1,024. */
export function parseSize (text: string): number {
  const [, count, prefix, binary] = SIZE.exec(text.trim()) ?? []
  const base = binary === '' ? 1_000 : 1_024
  const power = prefix == null ? 0 : 'kmgt'.indexOf(prefix.toLowerCase()) + 1
  const bytes = Math.floor(Number(count) * base ** power)
  if (!Number.isSafeInteger(bytes) || bytes < 1) {
    throw usageError(`${quote(text)} is not a size; write one like 4096, 64KiB, 500MB or 10GiB`)
  }
  return bytes
}

export function parseCount (text: string, min = 0, max = Number.MAX_SAFE_INTEGER): number {
  const count = /^\d+$/.test(text.trim()) ? Number(text) : NaN
  if (!(count >= min && count <= max)) {
    const upTo = max === Number.MAX_SAFE_INTEGER ? 'up to 2^53 - 1' : `to ${max}`
    throw usageError(`${quote(text)} will not do; give a whole number from ${min} ${upTo}`)
  }
  return count
}

/** In the largest unit that it reaches, to one decimal. */
export function formatDuration (durationMs: number): string {
  const [unit, size] = Object.entries(DURATIONS).slice(1).find(([, size]) => durationMs >= size) ?? ['ms', 1]
  return `${Number((durationMs / size).toFixed(1))}${unit}`
}

/** Like `formatDuration`, but with years, which `parseDuration` does not read back. */
export function describeDuration (durationMs: number): string {
  const years = Number((durationMs / YEAR_MS).toFixed(1))
  return durationMs < YEAR_MS ? formatDuration(durationMs) : `${years} year${years === 1 ? '' : 's'}`
}

export function formatSize (bytes: number): string {
  const power = Math.max(0, BINARY_SIZES.findLastIndex((_, power) => bytes >= 1_024 ** power))
  return `${Number((bytes / 1_024 ** power).toFixed(1))}${BINARY_SIZES[power]}`
}
