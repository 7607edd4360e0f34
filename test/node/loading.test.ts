// These run on dist/, as users get it.
import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect, it } from 'vitest'

const ON_FIRST_USE = /node_modules\/(@hpke|@libp2p\/(mdns|pnet|websockets)|ws|classic-level|datastore-level|prom-client|zod|fastify)\/|bls12-381/

/** Every script that a new process has compiled by the end of `program`. */
async function scriptsLoadedBy (program: string): Promise<string[]> {
  const source = `
    import { Session } from 'node:inspector'
    ${program}
    const [session, urls] = [new Session(), []]
    session.connect()
    session.on('Debugger.scriptParsed', ({ params }) => urls.push(params.url))
    session.post('Debugger.enable')
    process.stdout.write(JSON.stringify(urls), () => process.exit())`
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', source], { cwd: new URL('../..', import.meta.url) })
  return JSON.parse(stdout)
}

it('loads few files of its own, and nothing that a client on TCP does not use', async () => {
  const scripts = await scriptsLoadedBy(`
    const { createNode } = await import('libp2p-drs')
    const server = await createNode()
    const client = await createNode({ client: true, bootstrap: server.getMultiaddrs() })
    await client.services.drs.publish('k', 'v')
    await client.services.drs.get('k')`)
  expect(scripts.some(url => url.includes('/@libp2p/kad-dht/'))).toBe(true)
  expect(scripts.filter(url => ON_FIRST_USE.test(url))).toEqual([])
  expect(scripts.filter(url => url.includes('/dist/') && !url.includes('/node_modules/')).length).toBeLessThan(30)
})

it('has one copy of each module, whichever export it comes through', async () => {
  await scriptsLoadedBy(`
    const { rejects } = await import('node:assert')
    const { DrsError } = await import('libp2p-drs')
    const { createTestnet } = await import('libp2p-drs/testnet')
    await rejects(createTestnet({ size: 0 }), DrsError)`)
})
