// One new client, on plain Node. It loads its library, reads each key in turn, and prints the times as JSON.
const [system, entrance, ...keys] = process.argv.slice(2)

/** Each loads its library, and resolves with a function that starts a client, and resolves with one that reads. */
const LOADERS = {
  async drs () {
    const { createNode } = await import('libp2p-drs')
    return async () => {
      const { services: { drs } } = await createNode({ client: true, bootstrap: [entrance] })
      // Strict, so that only a sure answer counts.
      return async key => (await drs.get(key, { strict: true })).length === 1
    }
  },

  async hyperdht () {
    const { default: HyperDht } = await import('hyperdht')
    return async () => {
      const dht = new HyperDht({ bootstrap: [entrance], host: '127.0.0.1', ephemeral: true })
      return async key => await dht.mutableGet(Buffer.from(key, 'hex'), { latest: true }) != null
    }
  },

  async bare () {
    await import('../../dist/common/polyfill.js')
    const [{ createLibp2p }, { tcp }, { noise }, { yamux }, { ping }, { multiaddr }] = await Promise.all([
      import('libp2p'),
      import('@libp2p/tcp'),
      import('@chainsafe/libp2p-noise'),
      import('@libp2p/yamux'),
      import('@libp2p/ping'),
      import('@multiformats/multiaddr')
    ])
    return async () => {
      const parts = { transports: [tcp()], connectionEncrypters: [noise()], streamMuxers: [yamux()], services: { ping: ping() } }
      const node = await createLibp2p(parts)
      return async () => {
        const dialledAt = performance.now()
        const { remotePeer } = await node.dial(multiaddr(entrance))
        times.handshakesMs ??= performance.now() - dialledAt
        await node.services.ping.ping(remotePeer)
        return true
      }
    }
  }
}

const times = { nextMs: [] }
const startedAt = performance.now()
const start = await LOADERS[system]()
times.loadMs = performance.now() - startedAt
const read = await start()
for (const key of keys) {
  const askedAt = performance.now()
  if (!await read(key)) throw new Error(`${system} did not find ${key}`)
  if (times.firstMs != null) times.nextMs.push(performance.now() - askedAt)
  times.firstMs ??= performance.now() - startedAt - times.loadMs
  times.cpuMs ??= (process.cpuUsage().user + process.cpuUsage().system) / 1_000
}
process.stdout.write(JSON.stringify(times), () => process.exit())
