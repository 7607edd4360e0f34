// The open connections of one listener, and the signals that end their requests.
import { setMaxListeners } from 'node:events'
import { DrsError } from '../common/errors.js'
import type { Socket } from 'node:net'

/** A signal takes as long to make as a request takes to parse, so the requests of a connection share one. */
interface Controllers {
  calls?: AbortController
  /** Apart, since they are ended first. */
  watches?: AbortController
}

export type RequestKind = keyof Controllers

const goneError = (): DrsError => new DrsError('ERR_CONNECTION', 'The caller went away')

export class Connections {
  private readonly open = new Map<Socket, Controllers>()

  add (socket: Socket): void {
    const controllers: Controllers = {}
    this.open.set(socket, controllers)
    // The socket, as a pipelined request's response is not told of a close.
    socket.once('close', () => {
      this.open.delete(socket)
      for (const controller of Object.values(controllers)) controller.abort(goneError())
    })
  }

  /** It outlasts the request, so whoever listens to it must stop when the request is over. */
  signalFor (socket: Socket, kind: RequestKind): AbortSignal {
    const controllers = this.open.get(socket)
    if (controllers == null || socket.destroyed) return AbortSignal.abort(goneError())
    if (controllers[kind] == null) {
      controllers[kind] = new AbortController()
      setMaxListeners(0, controllers[kind].signal, socket)
    }
    return controllers[kind].signal
  }

  abort (kind: RequestKind, reason: DrsError): void {
    for (const controllers of this.open.values()) controllers[kind]?.abort(reason)
  }

  /** Browsers open connections ahead of need, and Node does not count those as idle. */
  closeUnused (): void {
    for (const socket of this.open.keys()) if (socket.bytesRead === 0) socket.destroy()
  }
}
