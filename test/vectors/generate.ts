// Writes records.json: npx tsx test/vectors/generate.ts
// The file pins a released format. Add to it, and never change a verdict. Its RSA keys and sealing are random.
import { generateKeyPairSync, sign } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import * as dagCbor from '@ipld/dag-cbor'
import { generateKeyPair, generateKeyPairFromSeed, privateKeyFromRaw } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { ed25519 } from '@noble/curves/ed25519.js'
import { secp256k1 } from '@noble/curves/secp256k1.js'
import { bytesToNumberLE, numberToBytesLE } from '@noble/curves/utils.js'
import { sha512 } from '@noble/hashes/sha2.js'
import { bytesToHex, concatBytes, hexToBytes, utf8ToBytes } from '@noble/hashes/utils.js'
import { createIPNSRecordWithExpiration, marshalIPNSRecord, multihashToIPNSRoutingKey } from 'ipns'
import { createRecord, createRevocation } from '../../src/index.js'
import { blockOf, flipBit, forge, pathKey, testChain, textKey } from '../support/forge.js'

const now = Date.UTC(2030, 0, 1)
const HOUR = 3_600_000
const seeds = { alice: new Uint8Array(32).fill(1), bob: new Uint8Array(32).fill(2), carol: new Uint8Array(32).fill(3) }
const [alice, bob, carol] = await Promise.all(Object.values(seeds).map(async seed => generateKeyPairFromSeed('Ed25519', seed)))
const secp = privateKeyFromRaw(new Uint8Array(32).fill(4))
const rsa = await generateKeyPair('RSA', 2048)
const { chain, beacon, roundAt } = testChain(1_700_000_000)
const open = textKey('vectors')
const owned = name => pathKey(`/iprs/${peerIdFromPrivateKey(alice)}/${name}`)
const base = { key: open, id: '', version: now, scheme: 'range', validity: { end: now + HOUR }, value: 'hello' }
const { value: _value, ...empty } = base
const records: object[] = []

function add (name: string, verdict: string, reason: string, { cid, blocks }, key = open) {
  records.push({ name, verdict, reason, key: bytesToHex(key), cid: cid.toString(), blocks: blocks.map(block => ({ cid: block.cid.toString(), bytes: bytesToHex(block.bytes) })) })
}

const plain = async (name, verdict, reason, fields, tampering?, key = alice) => add(name, verdict, reason, await forge(key, { ...base, ...fields }, tampering), fields.key)
/** The base record, with the encoding of its value replaced. */
const raw = async (name, reason, hex, verdict = 'ERR_INVALID_RECORD') => add(name, verdict, reason, await forge(alice, hexToBytes(bytesToHex(dagCbor.encode(base)).replace('6568656c6c6f', hex))))
const nested = depth => depth === 0 ? 0 : [nested(depth - 1)]
const MALFORMED = 'ERR_INVALID_RECORD'
const FORGED = 'ERR_INVALID_SIGNATURE'
const UNAUTHORIZED = 'ERR_NOT_AUTHORIZED'

await plain('ed25519', 'valid', 'The plainest record', {})
await plain('secp256k1', 'valid', 'A compressed key, and r and s of 32 bytes each', {}, {}, secp)
await plain('rsa', 'valid', 'PKCS #1 v1.5 with SHA-256', {}, {}, rsa)
await plain('every-kind-of-value', 'valid', 'Any IPLD value', { id: 'é', value: { list: [null, true, -1, 1.5, 2n ** 63n], bytes: Uint8Array.of(1), link: blockOf(Uint8Array.of(0xf6)).cid, text: '\ufeff✓' } })
await plain('unbounded', 'valid', 'Both ends may be left out', { validity: {} })
await plain('start-within-skew', 'valid', 'Five minutes are tolerated at the start', { validity: { start: now + 300_000 } })
await plain('deepest-value', 'valid', '32 levels', { value: nested(32) })
await plain('ttl', 'valid', 'A time to live', { scheme: 'ttl', validity: { ttl: 60_000, end: now + HOUR } })
add('tombstone', 'valid', 'No value, and a guard with no end', await forge(alice, { ...empty, guard: null }))
await plain('expired', 'ERR_EXPIRED', 'The end itself is no longer valid', { validity: { end: now } })
await plain('not-yet-valid', 'ERR_CLOCK', 'Correct, and held, but hidden until its start', { validity: { start: now + 300_001 } })
add('wrong-key', 'ERR_WRONG_KEY', 'Signed for another key', await forge(alice, base), textKey('another'))
await plain('unknown-scheme', 'ERR_UNKNOWN_SCHEME', 'Not registered', { scheme: 'moon-phase' })
await plain('too-deep', 'ERR_VALUE_TOO_DEEP', '33 levels', { value: nested(33) })
await plain('long-id', 'ERR_ID_TOO_LONG', '257 bytes', { id: 'x'.repeat(257) })
await plain('unknown-field', 'ERR_UNKNOWN_SCHEME', 'A later release may add a field', { note: 1 })
await plain('unknown-algorithm', 'ERR_UNKNOWN_SCHEME', 'A later release may add an algorithm', {}, { publicKey: fields => ({ ...fields, algorithm: 'ML-DSA' }) })
await plain('negative-version', MALFORMED, 'A version is a count', { version: -1 })
await plain('range-backwards', MALFORMED, 'It ends before it starts', { validity: { start: now, end: now - 1 } })
await plain('ttl-zero', MALFORMED, 'A time to live is above 0', { scheme: 'ttl', validity: { ttl: 0 } })
await raw('unsorted-map', 'Map keys out of order', 'a2616201616101')
await raw('long-integer', 'An integer that is longer than it needs to be', '1801')
await raw('short-float', 'Floats take 64 bits', 'f93e00')
await raw('whole-float', 'A safe integer is never a float', 'fb3ff0000000000000')
await raw('undefined', 'Not in the data model', 'f7')
await raw('broken-utf8', 'Text is UTF-8', '61ff')
await raw('indefinite-list', 'Lengths are definite', '9f01ff')

const good = await forge(alice, base)
add('missing-block', 'ERR_MISSING_BLOCK', 'The PublicKey is left out', { ...good, blocks: good.blocks.slice(0, 2) })
add('altered-block', MALFORMED, 'A block does not hash to its CID', { ...good, blocks: good.blocks.map((block, index) => index === 1 ? { ...block, bytes: flipBit(block.bytes, 20) } : block) })
await plain('bad-signature', FORGED, 'One bit is flipped', {}, { signature: bytes => flipBit(bytes, 40) })
await plain('short-signature', FORGED, '63 bytes', {}, { signature: bytes => bytes.subarray(1) })
await plain('other-domain', FORGED, 'Signed as a reservation', {}, { domain: 'reservation' })
await plain('padded-signature-object', MALFORMED, 'An extra field would give a second CID', {}, { envelope: fields => ({ ...fields, x: 0 }) })
await plain('other-algorithm', MALFORMED, "The Signature's algorithm is its key's", {}, { envelope: fields => ({ ...fields, algorithm: 'RSA' }) })

const { Point } = ed25519
const { ORDER } = Point.Fn
const torsion = Point.fromHex('26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05')
const { scalar } = ed25519.utils.getExtendedPublicKey(seeds.alice)
const signWithR = (R, r) => (_bytes, message) => {
  const k = bytesToNumberLE(sha512(concatBytes(R.toBytes(), alice.publicKey.raw, message))) % ORDER
  return concatBytes(R.toBytes(), numberToBytesLE((r + k * scalar) % ORDER, 32))
}
const anyMessage = () => concatBytes(Point.BASE.toBytes(), numberToBytesLE(1n, 32))
await plain('ed25519-other-nonce', 'valid', 'The signer may choose any nonce', {}, { signature: signWithR(Point.BASE.multiply(7n), 7n) })
await plain('ed25519-s-plus-order', FORGED, 'S must be below the group order', {}, { signature: bytes => concatBytes(bytes.subarray(0, 32), numberToBytesLE(bytesToNumberLE(bytes.subarray(32)) + ORDER, 32)) })
await plain('ed25519-small-r', FORGED, 'R must not have small order', {}, { signature: signWithR(Point.ZERO, 0n) })
await plain('ed25519-cofactored-only', FORGED, 'It passes only the equation with the cofactor', {}, { signature: signWithR(Point.BASE.multiply(7n).add(torsion), 7n) })
await plain('ed25519-small-key', FORGED, 'The neutral point fits every message', {}, { publicKey: fields => ({ ...fields, bytes: Point.ZERO.toBytes() }), signature: anyMessage })
await plain('ed25519-unreduced-key', FORGED, 'The same point, with y not reduced', {}, { publicKey: fields => ({ ...fields, bytes: hexToBytes(`ee${'ff'.repeat(30)}7f`) }), signature: anyMessage })
const parsed = bytes => secp256k1.Signature.fromBytes(bytes, 'compact')
await plain('secp256k1-high-s', FORGED, 'Anyone could negate s', {}, { signature: bytes => new secp256k1.Signature(parsed(bytes).r, secp256k1.Point.Fn.ORDER - parsed(bytes).s).toBytes() }, secp)
await plain('secp256k1-der', FORGED, 'The signature is not DER', {}, { signature: bytes => parsed(bytes).toBytes('der') }, secp)
await plain('secp256k1-uncompressed', MALFORMED, 'The key is compressed', {}, { publicKey: fields => ({ ...fields, bytes: secp256k1.Point.fromBytes(fields.bytes).toBytes(false) }) }, secp)
await plain('rsa-padded-signature', FORGED, 'It is as long as the modulus', {}, { signature: bytes => concatBytes(Uint8Array.of(0), bytes) }, rsa)
for (const [name, reason, options] of [['rsa-1024', 'Under 2,048 bits', { modulusLength: 1024 }], ['rsa-exponent-3', 'The exponent is 65537', { modulusLength: 2048, publicExponent: 3 }]] as const) {
  const pair = generateKeyPairSync('rsa', options)
  await plain(name, MALFORMED, reason, {}, {}, { type: 'RSA', publicKey: { raw: pair.publicKey.export({ type: 'spki', format: 'der' }) }, sign: message => sign('sha256', message, pair.privateKey) } as any)
}

const grantBy = async (owner, grantee, until = now + HOUR, tampering = {}) => forge(owner, { grantee: grantee.publicKey.toMultihash().bytes, prefix: 'svc', until }, { domain: 'grant', ...tampering })
const delegated = async (name, verdict, reason, grant, fields = {}, key = bob) => plain(name, verdict, reason, { key: owned('svc/a'), grant: grant.cid, ...fields }, { linked: grant.blocks }, key)
const grant = await grantBy(alice, bob)
await plain('owned', 'valid', "Signed by the key's owner", { key: owned('name') })
await plain('owned-by-stranger', UNAUTHORIZED, 'Signed by somebody else', { key: owned('name') }, {}, bob)
await plain('owned-other-spelling', 'ERR_INVALID_KEY', 'The peer ID in a path is in base58', { key: pathKey(`/iprs/${peerIdFromPrivateKey(alice).toCID()}/name`) })
await delegated('delegated', 'valid', 'Under a grant', grant)
await delegated('grant-other-name', UNAUTHORIZED, 'A prefix covers whole segments', grant, { key: owned('svcx') })
await delegated('grant-other-grantee', UNAUTHORIZED, 'The grant names another signer', grant, {}, carol)
await delegated('grant-passed-on', UNAUTHORIZED, 'Only the owner grants', await grantBy(bob, carol), {}, carol)
await delegated('grant-forged', FORGED, "The grant's signature is wrong", await grantBy(alice, bob, now + HOUR, { signature: bytes => flipBit(bytes, 40) }))
await delegated('grant-over', 'ERR_EXPIRED', 'No record outlives its grant', await grantBy(alice, bob, now - 1), { version: now - 2 })
await delegated('grant-huge-version', UNAUTHORIZED, "A delegate's version is at most its grant's end", grant, { version: Number.MAX_SAFE_INTEGER })
await delegated('grant-future-version', 'ERR_CLOCK', "A delegate's version is at most five minutes ahead", grant, { version: now + 300_001 })

const first = { ...base, scheme: 'chain', version: 1, validity: { height: 0 } }
const root = await forge(alice, first)
const child = async (name, verdict, reason, parent, fields = {}) => plain(name, verdict, reason, { ...first, version: 2, validity: { height: 1 }, parent: parent.cid, ...fields }, { linked: parent.blocks })
add('chain-first', 'valid', 'Height 0, and no parent', root)
await child('chain-child', 'valid', 'It carries its parent', root)
await child('chain-parent-absent', 'ERR_MISSING_BLOCK', 'The parent is linked, and not carried', { ...root, blocks: [] })
await child('chain-parent-other-id', 'ERR_INVALID_PARENT', 'The parent is in another slot', await forge(alice, { ...first, id: 'x' }))
await child('chain-parent-other-signer', 'ERR_INVALID_PARENT', 'The parent is in another slot', await forge(bob, first))
await child('chain-parent-forged', 'ERR_INVALID_PARENT', "The parent's signature is wrong", await forge(alice, first, { signature: bytes => flipBit(bytes, 40) }))
await child('chain-parent-not-older', 'ERR_INVALID_PARENT', "A child's version is above its parent's", root, { version: 1 })
await child('chain-height-skipped', 'ERR_INVALID_PARENT', 'Heights go up by one', root, { validity: { height: 2 } })
await plain('chain-orphan', 'ERR_INVALID_PARENT', 'A height above 0 needs a parent', { ...first, validity: { height: 1 } })

const round = roundAt(now - 60_000)
const fresh = fields => ({ scheme: 'fresh', validity: { chain: hexToBytes(chain.hash), round, signature: hexToBytes(beacon(round).signature), life: HOUR, ...fields } })
await plain('fresh', 'valid', 'A beacon from a minute ago', fresh({}))
await plain('fresh-over', 'ERR_EXPIRED', "Its life counts from the round's time", fresh({ life: 30_000 }))
await plain('fresh-false-beacon', 'ERR_INVALID_BEACON', "Another round's signature", fresh({ round: round + 1 }))
await plain('fresh-future-round', 'ERR_CLOCK', 'The round is not due', fresh({ round: round + 1_000 }))
await plain('fresh-other-chain', 'ERR_UNKNOWN_SCHEME', 'Not the configured chain', fresh({ chain: new Uint8Array(32) }))

const name = pathKey(multihashToIPNSRoutingKey(alice.publicKey.toMultihash()))
const ipnsBy = async key => marshalIPNSRecord(await createIPNSRecordWithExpiration(key, '/ipfs/bafkqaaa', 1n, new Date(now + HOUR).toISOString(), { v1Compatible: false }))
const carrier = { key: name, version: 0, scheme: 'ipns', validity: null, value: await ipnsBy(alice) }
await plain('ipns', 'valid', 'Anyone may carry a valid IPNS record', carrier, {}, bob)
await plain('ipns-other-name', FORGED, "The IPNS record is not by the name's key", { ...carrier, value: await ipnsBy(bob) }, {}, bob)
await plain('ipns-carrier-version', UNAUTHORIZED, 'The carrier has no say in the order', { ...carrier, version: 1 }, {}, bob)
await plain('ipns-key-other-scheme', UNAUTHORIZED, 'An IPNS key holds nothing else', { key: name })
await plain('ipns-key-malformed', 'ERR_INVALID_KEY', 'The name is a peer multihash', { key: pathKey(utf8ToBytes('/ipns/example')) })

const clock = { now: () => now, after: () => () => {} }
add('sealed', 'valid', 'The text "secret", sealed to bob', await createRecord(alice, { key: 'vectors', value: 'secret', sealTo: [peerIdFromPrivateKey(bob)], clock }))

const revocation = await createRevocation(alice, grant, { clock })
const revoking = { ...empty, key: owned('.revoked'), id: bytesToHex(grant.blocks[1].cid.multihash.digest), version: Number.MAX_SAFE_INTEGER }
add('revocation', 'valid', 'A tombstone that revokes the grant of the vector "delegated". A node that knows of it refuses that one', revocation, revoking.key)
add('revocation-by-delegate', UNAUTHORIZED, 'Only the owner revokes', await forge(bob, revoking), revoking.key)

const about = 'Each record is judged at "now", for "key", with the default limits. Bytes are in hex. docs/protocol.md has the rules.'
const ed25519Seeds = Object.fromEntries(Object.entries(seeds).map(([who, seed]) => [who, bytesToHex(seed)]))
const head = JSON.stringify({ about, now, drandChain: chain, ed25519Seeds }, null, 2).slice(0, -2)
writeFileSync(new URL('records.json', import.meta.url), `${head},\n  "records": [\n${records.map(record => `    ${JSON.stringify(record)}`).join(',\n')}\n  ]\n}\n`)
