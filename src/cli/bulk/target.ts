// Where an import's records go.
import { hasCode } from '../../common/errors.js'
import { connect } from '../connect.js'
import type { Outcome } from './report.js'
import type { Row } from './row.js'
import type { DrsError } from '../../common/errors.js'
import type { Bundle } from '../../record/blocks.js'

export interface TargetOptions {
  directory: string
  signer?: string
  grant?: Bundle
  strict?: boolean
  timeoutMs?: number
  signal: AbortSignal
}

/** Each call gives one result for each item, in order. */
export interface Target {
  publish(rows: Row[]): Promise<Array<Outcome | DrsError>>
  import(bundles: Bundle[]): Promise<Array<Outcome | DrsError>>
  /** Whether the daemon's own store has run out of room. */
  isFull?(): Promise<boolean>
}

export async function daemonTarget (options: TargetOptions): Promise<Target> {
  const { directory, signer, grant, strict, timeoutMs, signal } = options
  const client = await connect(directory, signal)
  // Said once, rather than for every row.
  if (signer != null) await new (await import('../../node/directory/keyring.js')).Keyring(directory).get(signer)
  return {
    publish: async rows => (await client.publishMany(rows.map(row => ({ ...row, signer, grant, strict, timeoutMs }))))
      .map(({ error }) => error == null ? 'stored' : hasCode(error, 'ERR_SUPERSEDED') ? 'stale' : error),
    async import (bundles) {
      const results = await client.importMany(bundles, { strict, timeoutMs })
      return results.map(result => result.error ?? result.outcome)
    },
    isFull: async () => client.status().then(({ full }) => full === true, () => false)
  }
}
