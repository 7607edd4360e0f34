// libp2p waits a round trip for the peer to agree to a stream's protocol, unless the muxer has settled that. This muxer
// sends the proposal and goes on, as multistream-select allows, so that the first request travels with it.
import { equalBytes, join, utf8 } from '../../common/bytes.js'
import type { Stream, StreamMessageEvent, StreamMuxerFactory } from '@libp2p/interface'

const MULTISTREAM = '/multistream/1.0.0'
// The length of a longer line would take a second byte.
const MAX_LINE_BYTES = 127

/**
 * Only a connection's first stream of `protocol` is early. If the peer declines it, it is aborted, and the next one
 * fails in the usual way.
 */
export function withEarlyStream (factory: () => StreamMuxerFactory, protocol: string): () => StreamMuxerFactory {
  const lines = [MULTISTREAM, protocol].map(name => utf8(`${name}\n`))
  if (lines.some(line => line.byteLength > MAX_LINE_BYTES)) return factory
  const proposal = join(lines.flatMap(line => [Uint8Array.of(line.byteLength), line]))
  return () => {
    const muxers = factory()
    const createStreamMuxer = muxers.createStreamMuxer.bind(muxers)
    muxers.createStreamMuxer = connection => {
      const muxer = createStreamMuxer(connection)
      const createStream = muxer.createStream.bind(muxer)
      let hasProposed = false
      muxer.createStream = async options => {
        const stream = await createStream(options)
        if (hasProposed || options?.protocol !== protocol) return stream
        hasProposed = true
        stream.protocol = protocol
        expectEcho(stream, proposal)
        stream.send(proposal)
        return stream
      }
      return muxer
    }
    return muxers
  }
}

/** A peer agrees by repeating the proposal. The stream's user sees only what follows that. */
function expectEcho (stream: Stream, proposal: Uint8Array): void {
  let awaited = proposal
  const onMessage = (event: StreamMessageEvent): void => {
    event.stopImmediatePropagation()
    const bytes = event.data.subarray()
    const length = Math.min(bytes.byteLength, awaited.byteLength)
    if (!equalBytes(bytes.subarray(0, length), awaited.subarray(0, length))) {
      return stream.abort(new Error('The peer declined the protocol'))
    }
    awaited = awaited.subarray(length)
    if (awaited.byteLength > 0) return
    stream.removeEventListener('message', onMessage)
    stream.unshift(bytes.subarray(length))
  }
  stream.addEventListener('message', onMessage)
}
