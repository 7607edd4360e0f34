// A host and a port, as text.

export const MAX_PORT = 65_535

const LOOPBACK_FOR: Record<string, string> = { '0.0.0.0': '127.0.0.1', '::': '::1' }

export function endpointOf ({ host, port }: { host: string, port: number }): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`
}

/** Where this machine reaches one of its own listeners. For a wildcard address, that is the loopback one. */
export function localEndpointOf (host: string, port: number): string {
  return endpointOf({ host: LOOPBACK_FOR[host] ?? host, port })
}
