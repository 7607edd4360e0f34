import { randomBytes } from '@noble/hashes/utils.js'

/** A node's choices and nonces come from here, so that a simulation can repeat them. Keys never do. */
export interface Randomness {
  /** From 0 up to, and not including, 1. */
  fraction(): number
  bytes(length: number): Uint8Array
}

export const systemRandomness: Randomness = { fraction: Math.random, bytes: randomBytes }

export function randomIndex (random: Randomness, list: unknown[]): number {
  return Math.floor(random.fraction() * list.length)
}
