// Service discovery: instances register themselves, and a client follows the healthy ones in its region.
// Run: node docs/examples/discovery.js
import { discover, register } from 'libp2p-drs/discovery'
import { createTestnet } from 'libp2p-drs/testnet'

const { nodes, stop } = await createTestnet({ size: 3 })
const [paris, tokyo, client] = nodes.map(node => node.services.drs)

let isHealthy = true
const options = { ttlMs: 2_000, check: async () => isHealthy }
const first = await register(paris, 'checkout', { host: 'paris.example', port: 443, tags: ['eu'] }, options)
const second = await register(tokyo, 'checkout', { host: 'tokyo.example', port: 443, tags: ['asia'] })

const changes = [() => { isHealthy = false }, () => { isHealthy = true }, () => first.stop()]

// Anyone may register an instance, so name the signers that you trust.
const view = await discover(client, 'checkout', { signers: [nodes[0].peerId, nodes[1].peerId], tags: ['eu'] })
for await (const instances of view) {
  console.log(instances.map(({ host }) => host))
  if (changes.length === 0) break
  await changes.shift()()
}

await Promise.all([view.stop(), second.stop()])
await stop()
