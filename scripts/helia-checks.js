// What the Helia example does not show. test-package.js runs it beside that, with a daemon's address and gateway.
import { drs, drsDht } from 'libp2p-drs'
import { drsRouting, ipnsRouting } from 'libp2p-drs/routing'
import assert from 'node:assert/strict'
import { noise } from '@chainsafe/libp2p-noise'
import { withBitswap } from '@helia/bitswap'
import { ipns } from '@helia/ipns'
import { withLibp2pLight } from '@helia/libp2p'
import { unixfs } from '@helia/unixfs'
import { identify } from '@libp2p/identify'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createHeliaLight } from 'helia'

const [address, gateway] = process.argv.slice(2)
const started = []

async function start (services) {
  const helia = await withBitswap(withLibp2pLight(createHeliaLight(), {
    addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    services: { identify: identify(), ping: ping(), dht: drsDht(), drs: drs({ bootstrap: [address], client: true }), ...services }
  })).start()
  started.push(helia)
  return { helia, names: ipns(helia, { routers: [ipnsRouting(helia.libp2p.services.drs)] }) }
}

const addText = async ({ helia }, text) => unixfs(helia).addBytes(new TextEncoder().encode(text))

// With `drsRouting` too, each record reaches the store twice at once.
for (const services of [{}, { routing: drsRouting() }]) {
  const [writer, reader] = [await start(services), await start(services)]
  for (const text of ['first', 'second']) {
    const cid = await addText(writer, text)
    const { name, publicKey } = await writer.names.publish('site', cid)
    const values = []
    for await (const { value } of reader.names.resolve(publicKey, { nocache: true })) values.push(value)
    assert.deepEqual(values, [`/ipfs/${cid}`])
    assert.equal((await reader.helia.libp2p.services.drs.get(name)).length, 1)
  }
}

const provider = await start({ routing: drsRouting() })
const cid = await addText(provider, 'provided')
const providersAtGateway = async () => (await (await fetch(`${gateway}/routing/v1/providers/${cid}?filter-protocols=transport-bitswap`)).json()).Providers
await provider.helia.routing.provide(cid)
assert.deepEqual((await providersAtGateway()).map(({ ID }) => ID), [provider.helia.libp2p.peerId.toString()])
await provider.helia.routing.cancelReprovide(cid)
assert.deepEqual(await providersAtGateway(), [])

await Promise.all(started.map(async helia => helia.stop()))
