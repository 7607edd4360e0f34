// Checks Ed25519 signatures in batches on a second thread, while this one reads the records that follow.
import { startSodiumThread } from '../common/platform.js'
import { verifyEd25519 } from './ed25519.js'
import type { Thread } from '../common/platform.js'

interface Check {
  signature: Uint8Array
  message: Uint8Array
  publicKey: Uint8Array
  resolve(isValid: boolean): void
}

// Fewer are not worth the trip.
const MIN_BATCH = 16
const IDLE_MS = 5_000

// As text, so that it survives bundling and loads nothing else. It answers each batch with a verdict for each check.
const PROGRAM = `
  const { parentPort, workerData } = require('node:worker_threads')
  const sodium = require(workerData.sodiumPath)
  const idle = setTimeout(() => process.exit(), ${IDLE_MS})
  parentPort.on('message', ({ bytes, ends }) => {
    parentPort.postMessage(ends.map((end, index) => {
      const check = bytes.subarray(ends[index - 1] ?? 0, end)
      return sodium.crypto_sign_verify_detached(check.subarray(0, 64), check.subarray(96), check.subarray(64, 96))
    }))
    idle.refresh()
  })
`

function checkHere (batch: Check[]): void {
  for (const { signature, message, publicKey, resolve } of batch) resolve(verifyEd25519(signature, message, publicKey))
}

/** Each check is its signature, its key and its message, in one array that can change threads without a copy. */
function packChecks (batch: Check[]): { bytes: Uint8Array<ArrayBuffer>, ends: number[] } {
  const bytes = new Uint8Array(batch.reduce((length, { message }) => length + 64 + 32 + message.byteLength, 0))
  let offset = 0
  const ends = batch.map(({ signature, publicKey, message }) => {
    for (const part of [signature, publicKey, message]) {
      bytes.set(part, offset)
      offset += part.byteLength
    }
    return offset
  })
  return { bytes, ends }
}

/** The thread starts when it is needed and ends when it is idle. Whatever it does not answer is checked here. */
export class SignatureThread {
  private thread?: Thread
  private isUnavailable = false
  private gathered: Check[] = []
  /** Oldest first, which is the order of the answers. */
  private readonly sent: Check[][] = []

  constructor (private readonly start: (program: string) => Thread | undefined = startSodiumThread) {}

  /** Calls that are made together form a batch. */
  readonly verify = async (signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): Promise<boolean> => {
    if (signature.byteLength !== 64 || publicKey.byteLength !== 32) return false
    return new Promise(resolve => {
      if (this.gathered.push({ signature, message, publicKey, resolve }) === 1) queueMicrotask(() => this.send())
    })
  }

  private send (): void {
    const batch = this.gathered
    this.gathered = []
    const thread = batch.length < MIN_BATCH ? undefined : this.running()
    if (thread == null) return checkHere(batch)
    const packed = packChecks(batch)
    this.sent.push(batch)
    // It keeps the process alive only while it owes an answer.
    thread.ref()
    thread.postMessage(packed, [packed.bytes.buffer])
  }

  private running (): Thread | undefined {
    if (this.thread != null || this.isUnavailable) return this.thread
    const thread = this.thread = this.start(PROGRAM)
    this.isUnavailable = thread == null
    thread?.on('message', (verdicts: boolean[]) => {
      this.sent.shift()?.forEach(({ resolve }, index) => resolve(verdicts[index] === true))
      if (this.sent.length === 0) thread.unref()
    })
    thread?.on('error', () => { this.isUnavailable = true })
    thread?.on('exit', () => {
      this.thread = undefined
      this.sent.splice(0).forEach(checkHere)
    })
    return thread
  }
}

/** One for all the nodes of a process. */
export const signatureThread = new SignatureThread()
