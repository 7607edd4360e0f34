// One client of the `clients` trial. It runs from dist/, as the daemon does.
import { deepStrictEqual } from 'node:assert'
import { createNode } from '../../dist/index.js'
import type { DrsNode } from '../../dist/index.js'

/** A put and a get, of which neither is tried twice or may be unconfirmed. */
export async function putAndGet ({ peerId, services: { drs } }: DrsNode, value: string): Promise<void> {
  await drs.publish(`key of ${peerId}`, value, { strict: true })
  deepStrictEqual((await drs.resolve(`key of ${peerId}`, { strict: true }))?.value, value)
}

/** Joins as a client, and is served. It is in `crowd` from the start, so that a failure leaves nothing running. */
export async function visit (bootstrap: string, crowd: Set<DrsNode>): Promise<DrsNode> {
  const node = await createNode({ listen: [], bootstrap: [bootstrap] })
  crowd.add(node)
  await putAndGet(node, 'first')
  return node
}
