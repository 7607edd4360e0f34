// The portable twin of platform.ts.
import { sha256 } from '@noble/hashes/sha2.js'
import { bytesToHex, hexToBytes, utf8ToBytes } from '@noble/hashes/utils.js'
import type { Ed25519Verifier, Sodium, Thread } from './platform.js'

export const sodium: Sodium | undefined = undefined

export function startSodiumThread (_program: string): Thread | undefined {
  return undefined
}

// WebCrypto implementations disagree on edge cases, so browsers verify in JavaScript.
export const platformVerifyEd25519: Ed25519Verifier | undefined = undefined

export function sha256Hex (data: Uint8Array | string): string {
  return bytesToHex(sha256(typeof data === 'string' ? utf8ToBytes(data) : data))
}

export function toHex (bytes: Uint8Array, start = 0, end = bytes.byteLength): string {
  return bytesToHex(bytes.subarray(start, end))
}

export function fromHex (hex: string): Uint8Array {
  return hexToBytes(hex)
}

export function writeHex (target: Uint8Array, offset: number, hex: string): void {
  target.set(hexToBytes(hex), offset)
}

export function allocate (length: number): Uint8Array {
  return new Uint8Array(length)
}

export function defer (callback: () => void): void {
  queueMicrotask(callback)
}

export async function lookUpHost (_name: string, _family: number): Promise<string[]> {
  return []
}

export async function greet (_host: string, _port: number, _bytes: Uint8Array, _signal: AbortSignal): Promise<never> {
  throw new Error('A browser has no TCP')
}

export function warnUser (message: string): void {
  console.warn(message)
}

export const CAN_LISTEN: boolean = false
