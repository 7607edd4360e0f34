// Writes members.json: npx tsx test/vectors/generate-members.ts
// The file pins a released format. Add to it, and never change a verdict.
import { writeFileSync } from 'node:fs'
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { bytesToHex } from '@noble/hashes/utils.js'
import { flipBit, forge } from '../support/forge.js'

const now = Date.UTC(2030, 0, 1)
const HOUR = 3_600_000
const seeds = { authority: new Uint8Array(32).fill(1), member: new Uint8Array(32).fill(2), stranger: new Uint8Array(32).fill(3) }
const [authority, member, stranger] = await Promise.all(Object.values(seeds).map(async seed => generateKeyPairFromSeed('Ed25519', seed)))
const peerOf = key => peerIdFromPrivateKey(key).toMultihash().bytes
const lists = { certificates: [] as object[], expulsions: [] as object[] }

const adder = (list, domain, base) => async (name, valid, reason, fields = {}, tampering = {}, key = authority) => {
  const { cid, blocks } = await forge(key, { ...base, ...fields }, { domain, ...tampering })
  list.push({ name, valid, reason, cid: cid.toString(), blocks: blocks.map(block => ({ cid: block.cid.toString(), bytes: bytesToHex(block.bytes) })) })
}

const certificate = adder(lists.certificates, 'certificate', { member: peerOf(member), until: now + HOUR })
await certificate('plain', true, 'Without a network, it holds in any')
await certificate('named-network', true, 'It names this network', { network: 'drs' })
await certificate('other-network', false, 'It names another network', { network: 'staging' })
await certificate('ended', false, 'It holds up to its end, and not at it', { until: now })
await certificate('other-member', false, 'It names another peer', { member: peerOf(stranger) })
await certificate('self-signed', false, 'Its signer is not the authority', {}, {}, member)
await certificate('bad-signature', false, 'One bit of the signature is flipped', {}, { signature: bytes => flipBit(bytes) })
await certificate('signed-as-grant', false, "It has another object's prefix", {}, { domain: 'grant' })
await certificate('no-end', false, 'The end is a time', { until: null })
await certificate('further-field', false, 'A later release may add a condition', { zone: 1 })

const expulsion = adder(lists.expulsions, 'expulsion', { expelled: peerOf(member), records: false })
await expulsion('plain', true, "The member's records stay")
await expulsion('with-records', true, "The member's records are withdrawn", { records: true })
await expulsion('by-stranger', false, 'Its signer is not the authority', {}, {}, stranger)
await expulsion('bad-signature', false, 'One bit of the signature is flipped', {}, { signature: bytes => flipBit(bytes) })
await expulsion('signed-as-certificate', false, "It has another object's prefix", {}, { domain: 'certificate' })
await expulsion('no-peer', false, 'It names a peer by its multihash', { expelled: peerIdFromPrivateKey(member).toString() })

const about = 'Each is judged at "now", in the network "drs" of the authority, for the member. Bytes are in hex. docs/protocol.md has the rules.'
const ed25519Seeds = Object.fromEntries(Object.entries(seeds).map(([who, seed]) => [who, bytesToHex(seed)]))
const head = JSON.stringify({ about, now, ed25519Seeds }, null, 2).slice(0, -2)
const body = Object.entries(lists).map(([name, list]) => `  "${name}": [\n${list.map(one => `    ${JSON.stringify(one)}`).join(',\n')}\n  ]`)
writeFileSync(new URL('members.json', import.meta.url), `${head},\n${body.join(',\n')}\n}\n`)
