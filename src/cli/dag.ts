// Draws a bundle as a tree. It trusts nothing, since the bundle may be the damaged one that is being looked into.
import { CID } from 'multiformats/cid'
import { decodeCanonical, isMap } from '../common/cbor.js'
import { formatTime } from '../common/clock.js'
import { HTTP } from '../common/defaults.js'
import { orUndefined } from '../common/errors.js'
import { toHex } from '../common/platform.js'
import { stringifyJson } from '../http/json.js'
import { blockOf } from '../record/blocks.js'
import { base58, formatKey, isPeerMultihash } from '../record/key.js'
import { decodePublicKey, suiteOf } from '../record/public-key.js'
import { peerIdOf } from '../record/result.js'
import { counted, shorten } from './output.js'
import type { Block, Bundle } from '../record/blocks.js'

export interface DagNode {
  type: string
  cid: CID
  /** Why there is nothing, or nothing to trust, behind the link. */
  remark?: string
  size?: number
  fields: Record<string, unknown>
  links: Record<string, DagNode>
}

const LINKED_TYPES = new Map([
  ['signee', 'Record'],
  ['pubKey', 'PublicKey'],
  ['sealed', 'Encryption'],
  ['grant', 'Signature'],
  ['parent', 'Signature']
])
const TIMES = ['guard', 'until', 'start', 'end']
const PEERS = ['grantee', 'peer', 'member', 'expelled']
const MAX_TEXT_CHARACTERS = 160
// The time that base58 takes grows with the square of the length.
const MAX_NAMED_KEY_BYTES = 1_024

export function dagOf (bundle: Bundle): DagNode {
  const seen = new Set<Block>()
  const visit = (cid: CID, type: string): DagNode => {
    const block = bundle.blocks.find(block => block.cid.equals(cid))
    const node: DagNode = { type, cid, size: block?.bytes.byteLength, fields: {}, links: {} }
    if (block == null || seen.has(block)) return { ...node, remark: block == null ? 'not in the bundle' : 'as above' }
    seen.add(block)
    const fields = fieldsOf(block)
    if (!blockOf(block.bytes).cid.equals(cid)) node.remark = 'does not hash to its CID'
    else if (fields == null) node.remark = 'not a dag-cbor map'
    if (type === 'Record' && fields?.grantee != null) node.type = 'Grant'
    if (type === 'Record' && fields?.member != null) node.type = 'Certificate'
    if (type === 'Record' && fields?.expelled != null) node.type = 'Expulsion'
    const entries = Object.entries(fields ?? {})
    const isLink = ([name, value]: [string, unknown]): boolean => LINKED_TYPES.has(name) && value instanceof CID
    node.fields = Object.fromEntries(entries.filter(entry => !isLink(entry)))
    if (type === 'PublicKey') node.fields.peerId = orUndefined(() => peerOfKey(block))
    for (const [name, link] of entries.filter(isLink)) {
      node.links[name] = visit(link as CID, LINKED_TYPES.get(name) as string)
    }
    return node
  }
  return visit(bundle.cid, 'Signature')
}

export function drawDag ({ type, cid, remark, size, fields, links }: DagNode, label = '', indent = ''): string[] {
  const children = Object.entries(links)
  const rail = children.length > 0 ? '│' : ' '
  const fieldLines = Object.entries(fields)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `${indent}${rail}  ${name}: ${shorten(textOf(name, value), MAX_TEXT_CHARACTERS)}`)
  return [
    `${label}${type} ${cid.toString()} (${remark ?? counted(size ?? 0, 'byte')})`,
    ...fieldLines,
    ...children.flatMap(([name, child], index) => {
      const isLast = index === children.length - 1
      return drawDag(child, `${indent}${isLast ? '└' : '├'}─ ${name} → `, `${indent}${isLast ? ' ' : '│'}  `)
    })
  ]
}

function fieldsOf ({ bytes }: Block): Record<string, unknown> | undefined {
  const bounds = { code: 'ERR_INVALID_RECORD', maxDepth: HTTP.maxJsonDepth / 2 } as const
  const value = orUndefined(() => decodeCanonical(bytes, bounds).value)
  return isMap(value) ? value : undefined
}

function peerOfKey ({ bytes }: Block): string {
  const key = decodePublicKey(bytes)
  return peerIdOf(suiteOf(key).peer(key.bytes)).toString()
}

/** Bytes that stand for a key or a peer, as people write them. */
function nameOf (field: string, bytes: Uint8Array): string | undefined {
  if (field === 'key') return bytes.byteLength <= MAX_NAMED_KEY_BYTES ? orUndefined(() => formatKey(bytes)) : undefined
  return PEERS.includes(field) && isPeerMultihash(bytes) ? base58(bytes) : undefined
}

function textOf (name: string, value: unknown): string {
  if (value instanceof Uint8Array) {
    const start = toHex(value.subarray(0, 8)) + (value.byteLength > 8 ? '…' : '')
    return nameOf(name, value) ?? `${start} (${counted(value.byteLength, 'byte')})`
  }
  if (TIMES.includes(name) && typeof value === 'number') return formatTime(value)
  if (name === 'validity' && isMap(value)) {
    return Object.entries(value).map(([field, part]) => `${field} ${textOf(field, part)}`).join(', ') || 'unbounded'
  }
  if (name === 'recipients' && Array.isArray(value)) {
    return value.map(recipient => textOf('peer', recipient?.peer ?? null)).join(', ')
  }
  return stringifyJson(value)
}
