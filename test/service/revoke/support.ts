import { onTestFinished } from 'vitest'
import { createGrant, createRecord } from '../../../src/index.js'
import { DAY } from '../../support/clock.js'
import { newSigner } from '../../support/fixtures.js'
import type { Drs, WatchOptions } from '../../../src/index.js'
import type { TestClock } from '../../support/clock.js'

export async function parties (clock: TestClock, life = DAY) {
  const [owner, delegate] = [await newSigner(), await newSigner()]
  const grant = await createGrant(owner.key, { grantee: delegate.id, prefix: 'a', expiresInMs: life, clock })
  const keyOf = (name: string) => `/iprs/${owner.id}/a/${name}`
  return {
    owner,
    delegate,
    grant,
    keyOf,
    revocations: `/iprs/${owner.id}/.revoked`,
    asOwner: { signer: owner.key },
    asDelegate: { signer: delegate.key, grant },
    signed: async (name: string, options: object) => createRecord(delegate.key, { key: keyOf(name), grant, clock, ...options })
  }
}

export function follow (store: Pick<Drs, 'watch'>, key: string, options: WatchOptions = {}) {
  const seen: string[] = []
  const events = store.watch(key, options)[Symbol.asyncIterator]()
  onTestFinished(async () => { await events.return?.() })
  void (async () => {
    for (let next = await events.next(); next.done !== true; next = await events.next()) {
      const { type, record } = next.value
      seen.push(`${type} ${record.value}${record.unconfirmed === true ? '?' : ''}`)
    }
  })()
  return seen
}
