import { onTestFinished } from 'vitest'
import { DrsError, createGrant, createRecord } from '../../../src/index.js'
import { DAY } from '../../support/clock.js'
import { isAbout, newSigner } from '../../support/fixtures.js'
import { misbehave } from '../../support/network.js'
import type { Drs, DrsNode, WatchOptions } from '../../../src/index.js'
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

/** Until the returned function is called, the nodes fail to read the key. */
export function failReads (nodes: DrsNode[], key: string, onAsked = () => {}) {
  const restores = nodes.map(node => misbehave(node, 'fetch', async (request, honest) => {
    if (request.key == null || !isAbout(request, key)) return honest()
    onAsked()
    throw new DrsError('ERR_STORAGE', 'The disk has failed')
  }))
  return () => restores.forEach(restore => restore())
}
