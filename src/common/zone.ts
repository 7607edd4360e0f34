/** A part of the keyspace: the positions whose first 32 bits equal `value` wherever `mask` is set. */
export interface Zone {
  mask: number
  value: number
}

export const WHOLE_KEYSPACE: Zone = { mask: 0, value: 0 }
export const ALL_BITS = 0xffffffff

/** The first 32 bits of a position. */
export function headOf (position: string): number {
  return parseInt(position.slice(0, 8), 16)
}

export function inZone ({ mask, value }: Zone, head: number): boolean {
  return (head & mask) >>> 0 === value
}

export function prefixZone (head: number, bits: number): Zone {
  const mask = bits === 0 ? 0 : (ALL_BITS << (32 - bits)) >>> 0
  return { mask, value: (head & mask) >>> 0 }
}

export function nameOfZone ({ mask, value }: Zone): string {
  return `${mask}/${value}`
}

/** The lowest head in the zone that is above `head`, if there is one. */
export function nextInZone ({ mask, value }: Zone, head: number): number | undefined {
  // The next one shares some first bits with `head`, has a one where it has a zero, and is as low as can be after that.
  for (let bit = 1; bit <= 2 ** 31; bit *= 2) {
    const first = Math.floor(head / bit) * bit + bit
    const candidate = first + value % bit
    if ((head & bit) === 0 && inZone({ mask, value }, candidate)) return candidate
  }
  return undefined
}

/** Fixes one more bit, given as a mask. */
export function narrow ({ mask, value }: Zone, bit: number, isSet: boolean): Zone {
  return { mask: (mask | bit) >>> 0, value: (isSet ? value | bit : value) >>> 0 }
}

/** Splits on the highest free bits, so that each part is a narrower range of the store. */
export function splitZone (zone: Zone, bits: number): Zone[] {
  if (bits === 0 || zone.mask === ALL_BITS) return [zone]
  const bit = 2 ** (31 - Math.clz32(~zone.mask))
  return [false, true].flatMap(isSet => splitZone(narrow(zone, bit, isSet), bits - 1))
}
