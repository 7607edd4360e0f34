// A release's `libp2p-drs/client` against both of the listeners of today's daemon.
import assert from 'node:assert/strict'
import { pathToFileURL } from 'node:url'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { check } from '../support/trial.js'
import { assertHas, inTime } from './expect.js'
import type { Daemon } from './stage.js'
import type { Version } from './version.js'
import type * as ClientModule from 'libp2p-drs/client'

/** Today's types describe every release, as far as these checks use it. */
type Library = typeof ClientModule
type Client = ClientModule.Client

export async function checkClient (release: Version, daemon: Daemon): Promise<void> {
  const library: Library = await import(pathToFileURL(release.client).href)
  const listeners = {
    gateway: { url: daemon.gateway as string },
    'admin API': { url: daemon.api.url, token: daemon.api.token }
  }
  for (const [listener, options] of Object.entries(listeners)) {
    await check(`the client of ${release.name}, today's ${listener}: put, get, resolve and watch`, async () => {
      const client = library.createClient(options)
      await checkOwnRecords(library, client, `own, at the ${listener}`)
      await checkDaemonsRecords(client, daemon, `the daemon's, at the ${listener}`)
    })
  }
}

async function checkOwnRecords ({ createRecord }: Library, client: Client, key: string): Promise<void> {
  const signer = await generateKeyPair('Ed25519')
  const first = await createRecord(signer, { key, value: 'one' })
  const receipt = await client.put(key, first)
  assertHas(receipt, { replicas: 2, changed: true }, 'the receipt of put')
  assertHas(String(receipt.cid), String(first.cid), 'the CID in the receipt')
  assertHas(await client.get(key), [{ value: 'one', version: receipt.version }], 'the records from get')

  await client.put(key, await createRecord(signer, { key, tombstone: true, previous: first }))
  assertHas(await client.get(key), [], 'the records after a deletion')
  await assert.rejects(client.put(key, first), { code: 'ERR_STALE' })
}

/** The client drops what it cannot verify, so this also shows that it understands what today's code signs. */
async function checkDaemonsRecords (client: Client, { api }: Daemon, key: string): Promise<void> {
  const recipient = await generateKeyPair('Ed25519')
  await api.publish(key, 'secret', { sealTo: [peerIdFromPrivateKey(recipient).toString()] })
  assertHas(await client.resolve(key, { decryptWith: [recipient] }), { value: 'secret' }, 'the sealed value')

  const ended = new AbortController()
  const events = client.watch(key, { signal: ended.signal })[Symbol.asyncIterator]()
  const expectEvent = async (expected: object): Promise<void> => {
    const { value } = await inTime(events.next(), `the event ${JSON.stringify(expected)}`)
    assertHas(value, expected, "an event of the client's watch")
  }
  try {
    await expectEvent({ type: 'add', record: { sealed: true } })
    await api.publish(key, 'open')
    await expectEvent({ type: 'update', record: { value: 'open' } })
    await api.delete(key)
    await expectEvent({ type: 'delete' })
  } finally {
    ended.abort()
  }
}
