// WebSockets on Node, loaded on first use. Most nodes speak only TCP.
import { createRequire } from 'node:module'
import { serviceCapabilities, transportSymbol } from '@libp2p/interface'
import type { Transport } from '@libp2p/interface'
import type { WebSocketsComponents } from '@libp2p/websockets'
import type { Multiaddr } from '@multiformats/multiaddr'
import type * as Ws from 'ws'

const WEB_SOCKET = /^(ip6zone )?(ip[46]|dns\w*) (tcp |udp (quic\S* )?)?(wss?|tls (sni )?ws)( p2p)?$/

export function isWebSocket (address: Multiaddr): boolean {
  return WEB_SOCKET.test(address.getComponents().map(({ name }) => name).join(' '))
}

/** libp2p makes its listeners synchronously, so a node that `listens` loads the transport now. */
export async function webSockets (listens: boolean): Promise<(components: WebSocketsComponents) => Transport> {
  const load = async (): Promise<(components: WebSocketsComponents) => Transport> =>
    (await import('@libp2p/websockets')).webSockets()
  if (listens) return load()
  return components => {
    let loaded: Promise<Transport> | undefined
    const dialler = {
      [transportSymbol]: true as const,
      [Symbol.toStringTag]: '@libp2p/websockets',
      [serviceCapabilities]: ['@libp2p/transport'],
      dialFilter: (addresses: Multiaddr[]) => addresses.filter(isWebSocket),
      async dial (...args: Parameters<Transport['dial']>) {
        loaded ??= load().then(create => create(components))
        return (await loaded).dial(...args)
      },
      listenFilter: () => [],
      createListener (): never {
        throw new Error('This node was started with no WebSocket address')
      }
    }
    return dialler
  }
}

/** libp2p dials with the global class, which Node 20 lacks. */
export function defineWebSocket (): void {
  if ('WebSocket' in globalThis) return
  const set = (value: unknown): void => {
    Object.defineProperty(globalThis, 'WebSocket', { value, configurable: true, enumerable: true, writable: true })
  }
  const get = (): unknown => {
    set(loadStandardWebSocket())
    return globalThis.WebSocket
  }
  Object.defineProperty(globalThis, 'WebSocket', { get, set, configurable: true })
}

/** Each event gets a task of its own, as the standard has it, or a message that comes with the handshake is lost. */
function loadStandardWebSocket (): unknown {
  const { WebSocket } = createRequire(import.meta.url)('ws') as typeof Ws
  return class StandardWebSocket extends WebSocket {
    constructor (url: string, protocols?: string | string[]) {
      super(url, protocols, { allowSynchronousEvents: false })
      // libp2p stops listening when it gives a dial up, and in ws an error that nobody hears ends the process.
      this.on('error', () => {})
    }
  }
}
