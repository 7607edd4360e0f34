// What only Node can do, or does faster than portable code. Bundlers swap in platform.browser.ts.
import { createPublicKey, hash, verify } from 'node:crypto'
import { lookup } from 'node:dns/promises'
import { createRequire } from 'node:module'
import { connect } from 'node:net'
import { availableParallelism } from 'node:os'
import { Worker } from 'node:worker_threads'

export interface Sodium {
  crypto_sign_detached(signature: Uint8Array, message: Uint8Array, secretKey: Uint8Array): void
  crypto_sign_verify_detached(signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): boolean
  crypto_scalarmult(shared: Uint8Array, secretKey: Uint8Array, publicKey: Uint8Array): void
  crypto_box_keypair(publicKey: Uint8Array, secretKey: Uint8Array): void
  crypto_aead_chacha20poly1305_ietf_encrypt(
    out: Uint8Array,
    plain: Uint8Array,
    ad: Uint8Array,
    secretNonce: null,
    nonce: Uint8Array,
    key: Uint8Array
  ): number
  crypto_aead_chacha20poly1305_ietf_decrypt(
    out: Uint8Array,
    secretNonce: null,
    sealed: Uint8Array,
    ad: Uint8Array,
    nonce: Uint8Array,
    key: Uint8Array
  ): number
}

export type Ed25519Verifier = (signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array) => boolean

function loadSodium (): Sodium | undefined {
  try {
    return createRequire(import.meta.url)('sodium-native') as Sodium
  } catch {
    // An optional dependency: everything works without it, more slowly.
    return undefined
  }
}

export const sodium: Sodium | undefined = loadSodium()

/** As much of Node's `Worker` as is used. */
export interface Thread {
  postMessage(message: unknown, transfer: ArrayBuffer[]): void
  on<Detail>(event: 'message' | 'error' | 'exit', listener: (detail: Detail) => void): unknown
  ref(): void
  unref(): void
}

/** Runs a CommonJS program, which finds libsodium at `workerData.sodiumPath`. Undefined where that cannot help. */
export function startSodiumThread (program: string): Thread | undefined {
  if (sodium == null || availableParallelism() < 2) return undefined
  try {
    const sodiumPath = createRequire(import.meta.url).resolve('sodium-native')
    // Without the flags of this process, which could have it load an app's hooks, or read the program as a module.
    return new Worker(program, { eval: true, execArgv: [], env: {}, workerData: { sodiumPath } })
  } catch {
    // Node's permissions may forbid threads.
    return undefined
  }
}

// An array this short lives on the heap. Wrapping it in a Buffer would move it off, which costs more than a copy.
const MAX_HEAP_BYTES = 64

function asBuffer (bytes: Uint8Array): Buffer {
  return bytes instanceof Buffer ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength)
}

export const platformVerifyEd25519: Ed25519Verifier | undefined = (signature, message, publicKey) => {
  const x = asBuffer(publicKey).toString('base64url')
  const key = createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x } })
  return verify(null, message, key, signature)
}

export function sha256Hex (data: Uint8Array | string): string {
  return hash('sha256', data, 'hex')
}

export function toHex (bytes: Uint8Array, start = 0, end = bytes.byteLength): string {
  return (bytes.byteLength <= MAX_HEAP_BYTES ? Buffer.from(bytes) : asBuffer(bytes)).toString('hex', start, end)
}

export function fromHex (hex: string): Uint8Array {
  const bytes = new Uint8Array(hex.length / 2)
  bytes.set(Buffer.from(hex, 'hex'))
  return bytes
}

export function writeHex (target: Uint8Array, offset: number, hex: string): void {
  asBuffer(target).write(hex, offset, 'hex')
}

/** Uninitialised, and perhaps part of a shared pool: for bytes that are filled at once and soon dropped. */
export function allocate (length: number): Uint8Array {
  return Buffer.allocUnsafe(length)
}

/** Runs `callback` once the input that is already waiting has been handled. */
export function defer (callback: () => void): void {
  setImmediate(callback)
}

/** Every IP address of a name, as the system resolves it. `family` is 4, 6, or 0 for both. */
export async function lookUpHost (name: string, family: number): Promise<string[]> {
  const found = await lookup(name, { all: true, family })
  return found.map(({ address }) => address).filter(address => !address.includes('%'))
}

/** Sends `bytes` over TCP, and resolves with the start of the answer: none if it is closed without one. */
export async function greet (host: string, port: number, bytes: Uint8Array, signal: AbortSignal): Promise<Uint8Array> {
  const socket = connect({ host, port, signal })
  socket.write(bytes)
  return new Promise<Uint8Array>((resolve, reject) => {
    socket.on('data', resolve).on('error', reject).on('close', () => resolve(new Uint8Array()))
  }).finally(() => socket.destroy())
}

/** Says it on standard error, unless the app listens for warnings or has turned them off. */
export function warnUser (message: string): void {
  process.emitWarning(message, 'DrsWarning')
}

/** Whether a node here can have an address of its own, without a relay. */
export const CAN_LISTEN: boolean = true
