import { Key } from 'interface-datastore'
import { describe, expect, it } from 'vitest'
import { PeerDatastore } from '../../src/node/peer-datastore.js'
import { coded, startNode } from '../support/fixtures.js'

describe('createNode', () => {
  it('bounds what kad-dht stores for strangers', async () => {
    const datastore = new PeerDatastore()
    const put = async name => datastore.put(new Key(name), new Uint8Array(400_000))
    for (const name of ['/dht/record/a', '/dht/record/a', '/dht/provider/b', '/peers/c']) await put(name)
    await expect(put('/dht/record/d')).rejects.toMatchObject(coded('ERR_STORE_FULL'))
    await datastore.delete(new Key('/dht/record/a'))
    await put('/dht/record/d')
    expect(((await startNode()) as any).components.datastore).toBeInstanceOf(PeerDatastore)
  })
})
