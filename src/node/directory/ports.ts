// A node that listens on port 0 tries its last port first, since that is where its peers will look for it.
import { createServer } from 'node:net'
import { join } from 'node:path'
import { MAX_PORT } from '../../common/endpoint.js'
import { readSmallFile, writeFileDurably } from '../../files/durable.js'
import type { DrsNode } from '../options.js'

const LISTEN = /^\/ip([46])\/([^/]+)\/tcp\/(\d+)((?:\/ws)?)(?:\/p2p\/\w+)?$/
const pathIn = (directory: string): string => join(directory, 'ports')

export async function recallPorts (directory: string, listen: string[]): Promise<string[]> {
  const saved = new TextDecoder().decode(await readSmallFile(pathIn(directory)))
  const last = saved.split('\n').map(line => LISTEN.exec(line)).filter(match => match != null)
  const taken = new Set(listen.map(address => LISTEN.exec(address)?.[3]))
  const recalled = []
  for (const address of listen) {
    const [, family, host, port, suffix] = LISTEN.exec(address) ?? []
    const alike = last.find(match => match[1] === family && match[4] === suffix && !taken.has(match[3]))
    const lastPort = port === '0' ? alike?.[3] : undefined
    taken.add(lastPort)
    const canReuse = lastPort != null && await isFree(host, Number(lastPort))
    recalled.push(canReuse ? `/ip${family}/${host}/tcp/${lastPort}${suffix}` : address)
  }
  return recalled
}

export async function rememberPorts (directory: string, node: DrsNode): Promise<void> {
  const lines = node.getMultiaddrs().map(address => `${address.toString()}\n`)
  // A node on a full disk can still serve what it has.
  await writeFileDurably(pathIn(directory), lines.join('')).catch(() => {})
}

async function isFree (host: string, port: number): Promise<boolean> {
  return new Promise(resolve => {
    if (port > MAX_PORT) return resolve(false)
    const server = createServer(socket => socket.destroy()).once('error', () => resolve(false))
    server.listen({ host, port }, () => server.close(() => resolve(true)))
  })
}
