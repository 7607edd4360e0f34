// Comparing and waiting, with failures that say what was expected.
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { eventually, interrupted, messageOf } from '../support/trial.js'

/** Longer than a node's slowest retry of a peer, which is 20 s. */
export const PATIENCE_MS = 30_000

/** Deep equality, except that objects may have further fields: a later version is free to add some. */
export function assertHas (actual: unknown, expected: unknown, what: string): void {
  try {
    assert.deepEqual(cutToShape(actual, expected), expected)
  } catch (error) {
    throw new Error(`Wrong: ${what}. ${messageOf(error)}`, { cause: error })
  }
}

/** Reads again until `assertHas` holds. */
export async function comesToHave (read: () => Promise<unknown>, expected: unknown, what: string): Promise<void> {
  await eventually(async () => assertHas(await read(), expected, what), PATIENCE_MS)
}

/** Fails, and does not hang, if `work` never ends. */
export async function inTime<Result> (work: Promise<Result>, what: string): Promise<Result> {
  const ended = new AbortController()
  const signal = AbortSignal.any([ended.signal, interrupted])
  const deadline = sleep(PATIENCE_MS, undefined, { signal }).then(() => {
    throw new Error(`Waited ${PATIENCE_MS / 1_000} s in vain for ${what}.`)
  })
  try {
    return await Promise.race([work, deadline])
  } finally {
    ended.abort()
  }
}

function cutToShape (value: unknown, shape: unknown): unknown {
  if (Array.isArray(value) && Array.isArray(shape)) return value.map((item, index) => cutToShape(item, shape[index]))
  if (!isObject(value) || !isObject(shape)) return value
  return Object.fromEntries(Object.keys(shape).map(name => [name, cutToShape(value[name], shape[name])]))
}

function isObject (value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}
