import { inert } from '../../common/errors.js'
import { stringifyJson } from '../json.js'

const BYTE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB']
const TIME_UNITS = [['d', 86_400], ['h', 3_600], ['m', 60], ['s', 1]] as const
const SHOWN_BYTES = 8

export function formatNumber (value: number): string {
  return value.toLocaleString('en', { maximumFractionDigits: value < 10 ? 1 : 0 })
}

export function formatCount (count: number, noun: string): string {
  return `${formatNumber(count)} ${noun}${count === 1 ? '' : 's'}`
}

export function formatBytes (bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), BYTE_UNITS.length - 1)
  return `${formatNumber(bytes / 1_024 ** power)} ${BYTE_UNITS[power]}`
}

/** In its two largest units. */
export function formatDuration (ms: number): string {
  const seconds = Math.max(1, Math.ceil(ms / 1_000))
  const first = TIME_UNITS.findIndex(([, size]) => seconds >= size)
  const parts = TIME_UNITS.slice(first, first + 2).map(([unit, size], index) => {
    const left = index === 0 ? seconds : seconds % TIME_UNITS[first][1]
    return `${Math.floor(left / size)}${unit}`
  })
  return parts.join(' ')
}

/** A peer ID, CID or key, whose start is much like any other's. */
export function shorten (name: string): string {
  return inert(name.length > 22 ? `${name.slice(0, 8)}…${name.slice(-8)}` : name)
}

/** With the characters that would hide or reorder text spelt out. */
export function formatValue (value: unknown, maxLength = Infinity): string {
  if (value instanceof Uint8Array) {
    const hex = [...value.subarray(0, SHOWN_BYTES)].map(byte => byte.toString(16).padStart(2, '0')).join('')
    return `${hex}${value.byteLength > SHOWN_BYTES ? '…' : ''} (${formatCount(value.byteLength, 'byte')})`
  }
  const text = typeof value === 'string' && value !== '' ? value : stringifyJson(value)
  return (text.length > maxLength ? `${text.slice(0, maxLength)}…` : text).split('\n').map(inert).join('\n')
}
