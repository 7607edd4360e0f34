import { fromUtf8, join } from '../../common/bytes.js'
import { RECORDS } from '../../common/defaults.js'
import { DrsError, messageOf, quote } from '../../common/errors.js'
import type { Beacon, DrandChain } from '../../record/schemes/fresh.js'

export function checkDrandUrl (url: string): void {
  if (!URL.canParse(url) || !['http:', 'https:'].includes(new URL(url).protocol)) {
    const fault = `${quote(String(url))} is not the URL of a drand relay`
    throw new DrsError('ERR_INVALID_ARGUMENT', `${fault}; write one that starts with https://`)
  }
}

/** The chain's latest round, from a drand relay. It is verified later, as part of the record. */
export async function fetchBeacon (url: string | undefined, chain: DrandChain, signal?: AbortSignal): Promise<Beacon> {
  if (url == null) {
    const remedy = 'set drandUrl to a drand relay, or pass a beacon'
    throw new DrsError('ERR_BEACON_UNAVAILABLE', `The fresh scheme needs a beacon; ${remedy}`)
  }
  checkDrandUrl(url)
  try {
    const response = await fetch(`${url.replace(/\/$/, '')}/${chain.hash}/public/latest`, { signal })
    const { round, signature } = JSON.parse(fromUtf8(await readBounded(response))) as Partial<Beacon>
    const hasSignature = typeof signature === 'string' && /^[0-9a-f]{96}$/.test(signature)
    if (!Number.isSafeInteger(round) || !hasSignature) throw new Error('its answer is not a beacon')
    return { round: round as number, signature }
  } catch (error) {
    signal?.throwIfAborted()
    const fault = `No beacon came from ${quote(url)}: ${quote(messageOf(error))}`
    throw new DrsError('ERR_BEACON_UNAVAILABLE', `${fault}; check drandUrl`, { cause: error })
  }
}

async function readBounded ({ ok, status, body }: Response): Promise<Uint8Array> {
  const reader = body?.getReader()
  const chunks: Uint8Array[] = []
  try {
    if (!ok || reader == null) throw new Error(`it answered ${status}`)
    for (let size = 0, read = await reader.read(); !read.done; read = await reader.read()) {
      size += read.value.byteLength
      if (size > RECORDS.maxBeaconReplyBytes) throw new Error(`its answer is over ${RECORDS.maxBeaconReplyBytes} bytes`)
      chunks.push(read.value)
    }
    return join(chunks)
  } finally {
    await reader?.cancel()
  }
}
