import { once } from 'node:events'
import { createServer } from 'node:net'
import { range } from './figures.js'
import type { AddressInfo } from 'node:net'

/** Loopback addresses with ports that were free just now, for a program that cannot pick its own. */
export async function freeAddresses (count: number): Promise<string[]> {
  const servers = range(count).map(() => createServer().listen(0, '127.0.0.1'))
  await Promise.all(servers.map(async server => once(server, 'listening')))
  const addresses = servers.map(server => `127.0.0.1:${(server.address() as AddressInfo).port}`)
  await Promise.all(servers.map(async server => once(server.close(), 'close')))
  return addresses
}
