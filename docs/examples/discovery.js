// Service discovery: instances announce themselves, and a client follows the healthy ones in its region.
// Run: node docs/examples/discovery.js
import { createTestnet } from 'libp2p-drs/testnet'

const { nodes, stop } = await createTestnet({ size: 3 })
const [paris, tokyo, client] = nodes.map(node => node.services.drs)
const key = 'services/checkout'

// keepAlive signs the record again while the instance runs, so one that crashes is gone within a minute.
const announce = async (instance, value) => instance.publish(key, value, { expiresInMs: 60_000, keepAlive: true })
await announce(paris, { url: 'http://paris.example', region: 'eu', healthy: true })
await announce(tokyo, { url: 'http://tokyo.example', region: 'asia', healthy: true })

const changes = [
  async () => announce(paris, { url: 'http://paris.example', region: 'eu', healthy: false }),
  async () => announce(paris, { url: 'http://paris.example', region: 'eu', healthy: true }),
  async () => paris.delete(key)
]

// Anyone may write under a text key, so name the signers that you trust.
const signers = [nodes[0].peerId, nodes[1].peerId]
for await (const { type, record } of client.watch(key, { signers, filters: ['value.region=eu', 'value.healthy=true'] })) {
  console.log(type, record.value.url)
  if (changes.length === 0) break
  await changes.shift()()
}

await stop()
