// Stock Noise and Yamux turn one small message into four writes to the socket: a length and a body for the data, and
// the same for the window update that it provokes. These wrappers make it one, and change nothing in either protocol.
import { join } from '../../common/bytes.js'
import type { ConnectionEncrypter, MessageStream, SecuredConnection, StreamMuxerFactory } from '@libp2p/interface'
import type { Uint8ArrayList } from 'uint8arraylist'

type Data = Uint8Array | Uint8ArrayList

const YAMUX_HEADER_BYTES = 12
const YAMUX_WINDOW_UPDATE = 1
// An eighth of Yamux's smallest window, so that a sender never waits for what is held back.
const MAX_HELD_CREDIT_BYTES = 32_768
const MAX_HELD_UPDATES = 32
const NOISE_PREFIX_BYTES = 2

/** Hands the transport each encrypted message in one piece. */
export function withWholeWrites<C> (
  factory: (components: C) => ConnectionEncrypter
): (components: C) => ConnectionEncrypter {
  const wrap = <S extends MessageStream> (connection: S): S => {
    const send = connection.send.bind(connection)
    connection.send = (data: Data) => send(data instanceof Uint8Array ? data : join([...data]))
    return connection
  }
  return components => {
    const encrypter = factory(components)
    const { secureInbound, secureOutbound } = encrypter
    encrypter.secureInbound = async (connection, options) => {
      return withCheapEnds(await secureInbound.call(encrypter, wrap(connection), options))
    }
    encrypter.secureOutbound = async (connection, options) => {
      return withCheapEnds(await secureOutbound.call(encrypter, wrap(connection), options))
    }
    return encrypter
  }
}

/**
 * Noise's decoder learns that it has read everything from a new RangeError, whose stack trace costs more than
 * decrypting the message. A length that has not arrived yet stops it as well. If Noise's insides change, this does
 * nothing.
 */
function withCheapEnds<S extends SecuredConnection> (secured: S): S {
  const { decoder } = secured.connection as { decoder?: { lengthDecoder?(data: Data): number } }
  const decodeLength = decoder?.lengthDecoder
  if (decoder != null && decodeLength != null) {
    decoder.lengthDecoder = data => data.byteLength < NOISE_PREFIX_BYTES ? 1 : decodeLength(data)
  }
  return secured
}

/** Holds small window updates back until another frame goes out, or until they add up. */
export function withLazyWindowUpdates (factory: () => StreamMuxerFactory): () => StreamMuxerFactory {
  return () => {
    const yamux = factory()
    const createStreamMuxer = yamux.createStreamMuxer.bind(yamux)
    yamux.createStreamMuxer = connection => {
      const send = connection.send.bind(connection)
      let held: Uint8Array[] = []
      let heldCredit = 0
      connection.send = (frame: Data) => {
        const credit = creditOf(frame)
        if (credit != null && heldCredit + credit < MAX_HELD_CREDIT_BYTES && held.length < MAX_HELD_UPDATES) {
          heldCredit += credit
          held.push(frame as Uint8Array)
          return !connection.writableNeedsDrain
        }
        const frames = join([...held, ...(frame instanceof Uint8Array ? [frame] : frame)])
        held = []
        heldCredit = 0
        return send(frames)
      }
      return createStreamMuxer(connection)
    }
    return yamux
  }
}

/** The credit in a window update that has no flags. Undefined for any other frame. */
function creditOf (frame: Data): number | undefined {
  if (!(frame instanceof Uint8Array) || frame.byteLength !== YAMUX_HEADER_BYTES) return undefined
  const isPlainUpdate = frame[1] === YAMUX_WINDOW_UPDATE && frame[2] === 0 && frame[3] === 0
  return isPlainUpdate ? frame[8] * 2 ** 24 + (frame[9] << 16 | frame[10] << 8 | frame[11]) : undefined
}
