import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { generateKey } from '../../record/generate-key.js'
import { createGrant } from '../../record/grant.js'
import { compareRecords } from '../../record/verified.js'
import { Verifier } from '../../record/verifier.js'
import { checkEqual, checkRefused } from './bench.js'
import type { Cases } from './bench.js'

export const slotCases: Cases = {
  async 'keeps a record for each signer and id, best first' (bench) {
    await bench.publish({ value: 'second', version: 2 })
    await bench.publish({ value: 'third', version: 1, id: 'other' })
    await bench.publish({ value: 'first', version: 3 }, await generateKey())
    await bench.checkValues(['first', 'second', 'third'], 'The values of three slots')
  },

  async 'replaces a record with a higher version, and then refuses the lower' (bench) {
    const previous = await bench.publish({ value: 'old', version: 9 })
    await bench.publish({ value: 'new', version: 10, previous })
    await bench.checkValues(['new'], 'The values after an update')
    await checkRefused(bench.store.put(bench.key, previous), 'ERR_STALE')
    await bench.checkValues(['new'], 'The values after a replay')
  },

  async 'picks the same winner among equal versions in either order' (bench) {
    const verifier = new Verifier()
    for (const [index, key] of [bench.key, bench.ownedKey].entries()) {
      const [loser, winner] = (await Promise.all(['a', 'b'].map(async value => {
        const bundle = await bench.sign({ key, value, version: 1 })
        return { value, bundle, record: await verifier.verifyBundle(bundle, bench.time.now()) }
      }))).sort((a, b) => compareRecords(a.record, b.record))
      if (index === 0) await bench.store.put(key, loser.bundle)
      await bench.store.put(key, winner.bundle)
      await checkRefused(bench.store.put(key, loser.bundle), 'ERR_STALE')
      await bench.checkValues([winner.value], 'The winner of a tie', key)
    }
  },

  async 'ends with the highest of versions that race' (bench) {
    const versions = [3, 6, 1, 8, 5, 2, 7, 4]
    const bundles = await Promise.all(versions.map(async version => bench.sign({ value: version, version })))
    await Promise.all(bundles.map(async bundle => {
      const put = bench.store.put(bench.key, bundle)
      await put.catch(async () => checkRefused(put, 'ERR_STALE', 'ERR_SUPERSEDED'))
    }))
    await bench.checkValues([8], 'The values after a race')
  },

  async 'deletes one slot with a tombstone, until it is written again' (bench) {
    const previous = await bench.publish({ value: 'doomed', version: 1 })
    await bench.publish({ value: 'bystander', version: 1, id: 'other' })
    const tombstone = await bench.publish({ tombstone: true, version: 2, previous })
    await checkRefused(bench.store.put(bench.key, previous), 'ERR_STALE')
    await bench.checkValues(['bystander'], 'The values after a deletion')
    await bench.publish({ value: 'again', version: 3, previous: tombstone })
    await bench.checkValues(['again', 'bystander'], 'The values after a new write')
  },

  async "takes a delegate's record into the owner's slot" (bench) {
    const key = bench.ownedKey
    const delegate = await generateKey()
    const grant = await createGrant(bench.signer, { grantee: peerIdFromPrivateKey(delegate), clock: bench.clock })
    await bench.publish({ key, value: 'by the owner', version: 1 })
    await bench.publish({ key, value: 'by the delegate', grant }, delegate)
    const records = await bench.store.get(key)
    const found = records.map(({ value, signer, owner }) => [value, signer.toString(), owner?.toString()])
    const [signer, owner] = [delegate, bench.signer].map(privateKey => peerIdFromPrivateKey(privateKey).toString())
    checkEqual(found, [['by the delegate', signer, owner]], 'The value, signer and owner')
  },

  async 'shows the head of a chain' (bench) {
    const previous = await bench.publish({ value: 'first', scheme: 'chain' })
    await bench.publish({ value: 'head', scheme: 'chain', previous })
    const found = await bench.store.get(bench.key)
    checkEqual(found.map(({ value, parent }) => [value, parent]), [['head', previous.cid]], 'The value and parent')
  }
}
