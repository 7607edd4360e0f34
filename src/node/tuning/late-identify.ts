// Identify, and the ping with which kad-dht follows it, cost a client more than the handshake does, and no call of the
// store needs either. So on the connections that the store opens, they wait until it has stopped dialling.
import { identify } from '@libp2p/identify'
import { companionsOf } from '../../network/libp2p/companions.js'
import type { Identify, IdentifyComponents } from '@libp2p/identify'
import type { Connection } from '@libp2p/interface'

const QUIET_MS = 1_000

export function lateIdentify (protocol: string): (components: IdentifyComponents) => Identify {
  return components => {
    const service = identify({ runOnConnectionOpen: false })(components)
    const waiting = new Set<Connection>()
    let timer: ReturnType<typeof setTimeout> | undefined

    const run = (connection: Connection): void => {
      waiting.delete(connection)
      if (waiting.size === 0) clearTimeout(timer)
      if (connection.status === 'open') service.identify(connection).catch(() => {})
    }
    const runAll = (): void => waiting.forEach(run)
    const putOffIfForStore = (connection: Connection): void => {
      if (!waiting.has(connection)) return
      if (!connection.streams.some(stream => stream.protocol === protocol)) return run(connection)
      clearTimeout(timer)
      timer = setTimeout(runAll, QUIET_MS)
    }

    components.events.addEventListener('connection:open', ({ detail: connection }) => {
      waiting.add(connection)
      // By then, whoever dialled has opened its stream.
      setTimeout(putOffIfForStore, 0, connection)
    })
    components.events.addEventListener('connection:close', ({ detail: connection }) => run(connection))
    companionsOf(components).identifyNow = runAll
    return service
  }
}
