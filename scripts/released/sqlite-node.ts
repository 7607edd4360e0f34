// Finds a Node that can run the SQLite half.
import { attempt } from '../support/run.js'
import { announceSkip } from '../support/trial.js'

const VARIABLE = 'DRS_TEST_SQLITE_NODE'

/** A Node that was named has to work, so that CI cannot skip the half unnoticed. */
export async function findSqliteNode (): Promise<string | undefined> {
  const named = process.env[VARIABLE] ?? ''
  const node = named === '' ? process.execPath : named
  const probe = await attempt([node, '--eval', "require('node:sqlite')"])
  if (probe.status === 0) return node
  if (named !== '') throw new Error(`${VARIABLE} names ${named}, which cannot load node:sqlite.`)
  return undefined
}

export function announceNoSqlite (): void {
  const advice = `Use Node 22.13 or later, or set ${VARIABLE} to the path of one.`
  announceSkip(`directories on SQLite, which Node ${process.versions.node} lacks.`, advice)
}
