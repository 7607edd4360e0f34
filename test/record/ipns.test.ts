import * as dagCbor from '@ipld/dag-cbor'
import { publicKeyToProtobuf } from '@libp2p/crypto/keys'
import { createIPNSRecord, marshalIPNSRecord } from 'ipns'
import { CID } from 'multiformats/cid'
import { expect, it } from 'vitest'
import { IpnsEntry } from '../../node_modules/ipns/dist/src/pb/ipns.js'
import { OnceAcceptedError } from '../../src/common/errors.js'
import { createRecord } from '../../src/index.js'
import { HOUR } from '../support/clock.js'
import { coded, newSigner } from '../support/fixtures.js'

const [owner, carrier] = [await newSigner(), await newSigner()]
const genuine = IpnsEntry.decode(marshalIPNSRecord(await createIPNSRecord(owner.key, '/ipfs/bafkqaaa', 1n, HOUR)))
const carry = async (entry, { id } = owner) => createRecord(carrier.key, { key: `/ipns/${id.toCID()}`, value: IpnsEntry.encode(entry) })
const other = Buffer.from('/ipfs/bafkqablimvwgy3y')

it.each([
  { signatureV1: undefined, value: other },
  { signatureV1: undefined, sequence: 9n },
  { signatureV1: undefined, ttl: undefined },
  { value: undefined },
  { value: undefined, validity: other }
])('an IPNS record whose unsigned fields were altered is refused, with no blame on a released peer: %#', async changes => {
  const error = await carry({ ...genuine, ...changes }).catch(error => error)
  expect([error.code, error instanceof OnceAcceptedError]).toEqual(['ERR_INVALID_SIGNATURE', true])
})

it('an IPNS record may lack its V1 signature or all V1 fields, but not be under another name or key', async () => {
  const { data, signatureV2 } = genuine
  for (const entry of [genuine, { ...genuine, signatureV1: undefined }, { data, signatureV2 }]) await expect(carry(entry)).resolves.toBeDefined()
  await expect(carry(genuine, carrier)).rejects.toMatchObject(coded('ERR_INVALID_SIGNATURE'))
  await expect(carry({ ...genuine, pubKey: publicKeyToProtobuf(owner.key.publicKey) }, carrier)).rejects.toMatchObject(coded('ERR_INVALID_RECORD'))
})

it('an IPNS record may have a CID in a field of its own', async () => {
  const data = dagCbor.encode({ ...dagCbor.decode<object>(genuine.data!), _link: CID.parse('bafkqaaa') })
  const signatureV2 = await owner.key.sign(Buffer.concat([Buffer.from('ipns-signature:'), data]))
  await expect(carry({ data, signatureV2 })).resolves.toBeDefined()
})
