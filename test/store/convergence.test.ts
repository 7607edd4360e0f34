import fc from 'fast-check'
import { createIPNSRecordWithExpiration, marshalIPNSRecord } from 'ipns'
import { expect, it } from 'vitest'
import { checkStore, createGrant, createRecord } from '../../src/index.js'
import { DAY, HOUR, MINUTE } from '../support/clock.js'
import { newSigner } from '../support/fixtures.js'
import { testChain } from '../support/forge.js'
import { openStore, stillClock } from '../support/store.js'

const clock = stillClock()
const { chain: drandChain, beacon, roundAt } = testChain(1_700_000_000)
const [alice, bob] = [await newSigner(), await newSigner()]
const owned = `/iprs/${alice.id}/name`
const sign = async (signer, options) => createRecord(signer.key, { key: 'k', value: `${options.version}`, clock, drandChain, ...options })

/** Records of every scheme that compete for a few slots, with ties in version and forks. */
async function contenders () {
  const pool = []
  for (const signer of [alice, bob]) {
    for (const version of [1, 2, 3]) {
      pool.push(
        await sign(signer, { version, expiresInMs: version === 1 ? Infinity : HOUR }),
        await sign(signer, { version, expiresInMs: HOUR, value: 'a tie' }),
        await sign(signer, { version, ttlMs: version * MINUTE }),
        await sign(signer, { version, tombstone: true, value: undefined })
      )
    }
  }
  for (const round of [0, 1]) pool.push(await sign(alice, { version: 3, beacon: beacon(roundAt(clock.now()) - round) }))
  const root = await sign(alice, { id: 'chain', version: 1, scheme: 'chain' })
  const forks = await Promise.all(['left', 'right'].map(async value => sign(alice, { id: 'chain', version: 2, scheme: 'chain', previous: root, value })))
  pool.push(root, ...forks, await sign(alice, { id: 'chain', version: 3, scheme: 'chain', previous: forks[0] }))
  const grant = await createGrant(alice.key, { grantee: bob.id, expiresInMs: DAY, clock })
  for (const version of [1, 2]) pool.push(await sign(alice, { key: owned, version }), await sign(bob, { key: owned, version, grant }))
  for (const [sequence, life] of [[1n, DAY], [2n, HOUR], [2n, 2 * HOUR]] as const) {
    const value = marshalIPNSRecord(await createIPNSRecordWithExpiration(alice.key, '/ipfs/bafkqaaa', sequence, new Date(clock.now() + life).toISOString()))
    pool.push(await sign(bob, { key: `/ipns/${alice.id}`, value }))
  }
  return pool
}

it('any order and repetition of writes ends in the same rows, byte for byte', async () => {
  const pool = await contenders()
  const orders = fc.subarray(pool, { minLength: 2, size: 'max' }).chain(chosen => fc.tuple(
    fc.constant(chosen),
    fc.subarray(chosen).chain(again => fc.shuffledSubarray([...chosen, ...again], { minLength: chosen.length + again.length })),
    fc.boolean()
  ))
  const [first, second] = [await openStore({ clock, drandChain }), await openStore({ clock, drandChain })]
  await fc.assert(fc.asyncProperty(orders, async ([inOrder, shuffled, isAtOnce]) => {
    for (const { datastore } of [first, second]) await datastore.db.clear()
    for (const bundle of inOrder) await first.put(bundle)
    if (isAtOnce) await Promise.all(shuffled.map(async bundle => second.put(bundle)))
    else for (const bundle of shuffled) await second.put(bundle)
    expect(await second.rows()).toEqual(await first.rows())
  }), { seed: 5, numRuns: 150 })
  expect(await checkStore(second.datastore, { clock, drandChain })).toMatchObject({ problems: 0 })
})
