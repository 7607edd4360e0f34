import { once } from 'node:events'
import { Worker } from 'node:worker_threads'
import { expect, it, onTestFinished } from 'vitest'
import { startSodiumThread } from '../../src/common/platform.js'
import { SignatureThread } from '../../src/record/signature-thread.js'
import { newSigner } from '../support/fixtures.js'

const { key } = await newSigner()

// Every fifth is sound. The others have a wrong message, signature or key, or a short signature.
const checks = await Promise.all(Array.from({ length: 40 }, async (_, index) => {
  const message = new Uint8Array(index + 1).fill(index)
  const parts = [Uint8Array.from(await key.sign(message)), message, Uint8Array.from(key.publicKey.raw)]
  const fault = index % 5
  if (fault === 4) parts[0] = parts[0].subarray(1)
  else if (fault > 0) parts[fault - 1][0] ^= 1
  return parts as [Uint8Array, Uint8Array, Uint8Array]
}))
const expected = checks.map((_, index) => index % 5 === 0)
const verdictsOf = async ({ verify }: SignatureThread) => Promise.all(checks.map(async check => verify(...check)))

it('gives each check its own verdict, and starts again after its thread has ended', async ({ skip }) => {
  const workers: Worker[] = []
  const thread = new SignatureThread(program => {
    const worker = startSodiumThread(program) as Worker
    if (worker != null) workers.push(worker.on('error', error => { throw error }))
    return worker
  })
  onTestFinished(async () => { await workers.at(-1)?.terminate() })
  expect(await verdictsOf(thread)).toEqual(expected)
  if (workers.length === 0) skip()

  await workers[0].terminate()
  const answered = Promise.resolve().then().then(async () => once(workers[1], 'message'))
  expect(await verdictsOf(thread)).toEqual(expected)
  expect((await answered)[0]).toHaveLength(32)
})

it.each([
  ['cannot start', () => undefined],
  ['fails', () => new Worker('throw new Error("broken")', { eval: true })],
  ['ends without an answer', () => new Worker('', { eval: true })]
])('checks them here if the thread %s', async (_, start) => {
  const thread = new SignatureThread(start)
  expect([await verdictsOf(thread), await verdictsOf(thread)]).toEqual([expected, expected])
})
