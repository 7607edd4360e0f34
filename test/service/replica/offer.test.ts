import { concatBytes } from '@noble/hashes/utils.js'
import { describe, expect, it } from 'vitest'
import { fingerprintOf, positionOf, sharedReplica, zoneOf } from './support.js'

const { connect, expectRefusals, sign } = sharedReplica()
const offer = (name: string, have: Uint8Array) => ({ op: 'offer', zone: zoneOf(name), have, from: positionOf(name), to: positionOf(name) })

describe('offer', () => {
  it('names the offered records that the server lacks', async () => {
    const { send, put } = await connect()
    const [held, other] = [await put('k'), await sign('k', { id: 'other' })]
    expect(await send(offer('k', concatBytes(fingerprintOf(held), fingerprintOf(other))))).toEqual({ lacks: fingerprintOf(other) })
  })

  it('refuses malformed fields', async () => {
    await expectRefusals(offer('fields', new Uint8Array(8)), [
      [{ zone: undefined }, 'ERR_PROTOCOL'],
      [{ have: new Uint8Array(7) }, 'ERR_PROTOCOL'],
      [{ from: undefined }, 'ERR_PROTOCOL'],
      [{ to: 'text' }, 'ERR_PROTOCOL']
    ])
  })
})
