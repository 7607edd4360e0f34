// Slots, hashes and zones are worked out here from docs/protocol.md, with none of the package's code.
import * as dagCbor from '@ipld/dag-cbor'
import { sha256 } from '@noble/hashes/sha2.js'
import { concatBytes, randomBytes, utf8ToBytes } from '@noble/hashes/utils.js'
import { varint } from 'multiformats'
import { expect } from 'vitest'
import { createRecord } from '../../../src/index.js'
import { HOUR, MINUTE, TestClock } from '../../support/clock.js'
import { newSigner } from '../../support/fixtures.js'
import { forge, packOf, textKey } from '../../support/forge.js'
import { rawStream, sharedTestnet } from '../../support/network.js'

const alice = await newSigner()

export const packed = bundle => Uint8Array.from(packOf(bundle))
export const hashOf = (bundle): Uint8Array => Uint8Array.from(bundle.cid.multihash.digest)
export const positionOf = (name: string) => sha256(textKey(name))
export const slotOf = (id = '') => {
  return concatBytes(...[alice.id.toMultihash().bytes, utf8ToBytes(id)].map(part => sha256(part).slice(0, 16)))
}
export const inSlotOrder = (ids: string[]) => ids.toSorted((a, b) => Buffer.compare(slotOf(a), slotOf(b)))
/** The narrowest zone that has the key, and so none of another test's. */
export const zoneOf = (name: string) => [2 ** 32 - 1, Buffer.from(positionOf(name)).readUInt32BE()]
export const fingerprintOf = bundle => hashOf(bundle).slice(0, 8)

/** A time left, which has been running down in real time. */
export const about = (ms: number) => expect.toSatisfy(left => left <= ms && left > ms - MINUTE, `about ${ms}`)
export const itemOf = (bundle, liveMs = HOUR) => [packed(bundle), about(liveMs), 0, 0]
export const refusal = (error: string) => ({ error, message: expect.any(String) })

/** One node for all the tests of a file. It shuts nobody out. */
export function sharedReplica () {
  const clock = new TestClock()
  const { nodes } = sharedTestnet({ size: 1, clock, limits: { maxOffences: 1e9, maxWatchesPerPeer: 3 } })
  const sign = async (key: string, options = {}) => {
    return createRecord(alice.key, { key, value: 'v', version: 1, expiresInMs: HOUR, clock, ...options })
  }

  async function connect () {
    const { ask, from, stream } = await rawStream(nodes[0])
    /** The reply, without its number. */
    const send = async (request: object) => {
      const [{ n, ...reply }] = await ask(request)
      expect(n).toBe(0)
      return reply
    }
    return {
      send,
      pushes: pushesOn(stream),
      /** Signs a record, and has the node store it. */
      async put (name: string, options = {}, fields = {}) {
        const bundle = await sign(name, options)
        const reply = await send({ op: 'store', key: textKey(name), bundle: packed(bundle), ...fields })
        expect(reply).toMatchObject({ status: 'stored' })
        return bundle
      },
      /** A `reserve` request for this peer, and its token. */
      async claim (name: string, { domain = 'reservation', end = clock.now() + MINUTE } = {}) {
        const key = textKey(name)
        const value = [from.peerId.toMultihash().bytes, randomBytes(16)]
        const fields = { key, id: '', version: 1, scheme: 'range', validity: { end }, value }
        const claim = await forge(alice.key, fields, { domain })
        return { request: { op: 'reserve', key, claim: packed(claim) }, token: hashOf(claim) }
      }
    }
  }

  /** Expects `valid` to be answered, and to be refused with each of `faults` laid over it. */
  async function expectRefusals (valid: object, faults: Array<[fields: object, code: string]>, peer?) {
    const { send } = peer ?? await connect()
    for (const [fields, code] of faults) {
      const request = Object.entries({ ...valid, ...fields }).filter(([, value]) => value !== undefined)
      expect(await send(Object.fromEntries(request)), JSON.stringify(fields).slice(0, 80)).toEqual(refusal(code))
    }
    expect(await send(valid)).not.toHaveProperty('error')
  }

  return { clock, sign, connect, expectRefusals }
}

/** What every request about a key refuses. */
export const BAD_KEYS: Array<[object, string]> = [
  [{ key: undefined }, 'ERR_PROTOCOL'],
  [{ key: 'text' }, 'ERR_PROTOCOL'],
  [{ key: Uint8Array.of(0x12, 32, 1) }, 'ERR_INVALID_KEY']
]

/** A list that grows with each push, which `rawStream` passes over. */
function pushesOn (stream) {
  const pushes: any[] = []
  let unread: Uint8Array = new Uint8Array()
  stream.addEventListener('message', ({ data }) => {
    unread = concatBytes(unread, data.subarray())
    while (unread.some(byte => byte < 0x80)) {
      const [length, start] = varint.decode(unread)
      if (unread.length < start + length) break
      pushes.push(...dagCbor.decode<any[]>(unread.subarray(start, start + length)).filter(({ n }) => n == null))
      unread = unread.subarray(start + length)
    }
  })
  return pushes
}
