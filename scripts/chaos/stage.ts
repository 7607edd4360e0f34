import type { Cluster } from './cluster.js'
import type { History } from './history.js'
import type { Random } from '../support/random.js'

/** What a trial is given. */
export interface Stage {
  cluster: Cluster
  history: History
  random: Random
  scratch: string
}

export interface Trial {
  /** For every daemon. */
  flags?: string[]
  needsNamespace?: boolean
  /** Throws if what must hold does not, and resolves with its figures. */
  run(stage: Stage): Promise<string>
}

/** Repeats each of `loops` until `during` has ended. */
export async function meanwhile (loops: Array<() => Promise<unknown>>, during: () => Promise<unknown>): Promise<void> {
  let isOver = false
  const running = Promise.all(loops.map(async loop => {
    while (!isOver) await loop()
  }))
  await Promise.all([running, during().finally(() => { isOver = true })])
}
