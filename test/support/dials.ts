import { vi } from 'vitest'
import type { TestClock } from './clock.js'
import type { ConnectionGater, Libp2p } from '@libp2p/interface'

/**
 * Advances the clock at a moment when none of the nodes is dialling. A jump times out a dial that is under way, and
 * if that is a dial-back, the node that asked for it stops being a server.
 */
export async function advanceBetweenDials (clock: TestClock, nodes: Libp2p[], ms: number) {
  await vi.waitUntil(() => {
    const isQuiet = nodes.every(node => node.getDialQueue().length === 0)
    if (isQuiet) clock.advance(ms)
    return isQuiet
  }, { timeout: 20_000, interval: 5 })
}

/** A gater that holds its `nth` connection at `hook`, after `inner` has had its say there, until `release`. */
export function holdingGater (hook: keyof ConnectionGater, { nth = 1, inner = {} as ConnectionGater } = {}) {
  const [reached, released] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()]
  let calls = 0
  const hold = async (...args: unknown[]) => {
    const isDenied = await (inner[hook] as any)?.(...args) === true
    if (++calls === nth) {
      reached.resolve()
      await released.promise
    }
    return isDenied
  }
  return {
    options: { libp2p: { connectionGater: { ...inner, [hook]: hold } } },
    reached: reached.promise,
    release: released.resolve
  }
}
