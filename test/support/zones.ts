import { vi } from 'vitest'
import type { DrsNode } from '../../src/index.js'

export const zonesOf = (node: DrsNode) => node.services.drs.status().zones

/**
 * Resolves when every running node's zones are at full strength. Until then new owners pull from former ones, which
 * moves a record that a test has planted.
 */
export async function settled (nodes: DrsNode[]) {
  const isSettled = (node: DrsNode) => node.status !== 'started' || zonesOf(node).short + zonesOf(node).inDoubt === 0
  await vi.waitUntil(() => nodes.every(isSettled), { timeout: 20_000, interval: 25 })
}
