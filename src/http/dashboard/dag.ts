import { messageOf } from '../../common/errors.js'
import { Link } from '../json.js'
import { call, list } from './api.js'
import { html } from './dom.js'
import { formatBytes, formatValue, shorten } from './format.js'
import type { RecordReply } from '../admin-types.js'

interface DecodedBlock {
  cid: Link
  size: number
  fields: Record<string, unknown>
}

/** What each kind of block links to. Any other link is data. */
const LINKS: Record<string, Record<string, string>> = {
  Signature: { signee: 'Record', pubKey: 'PublicKey' },
  'Grant signature': { signee: 'Grant', pubKey: 'PublicKey' },
  Record: { sealed: 'Encryption', grant: 'Grant signature', parent: 'Signature' }
}

function branchOf (block: DecodedBlock, kind: string, blocks: Map<string, DecodedBlock>): HTMLElement {
  const fields = html('dl')
  const edges: HTMLElement[] = []
  for (const [name, value] of Object.entries(block.fields)) {
    const linkedKind = LINKS[kind]?.[name]
    const linked = linkedKind != null && value instanceof Link ? blocks.get(value.toString()) : undefined
    if (linked == null) {
      const text = value instanceof Link ? value.toString() : formatValue(value)
      fields.append(html('dt', {}, name), html('dd', {}, text))
    } else {
      edges.push(html('li', { class: 'edge' }, html('span', {}, name), branchOf(linked, linkedKind, blocks)))
    }
  }
  const cid = block.cid.toString()
  const caption = html('code', { class: 'muted', title: cid }, `${shorten(cid)} · ${formatBytes(block.size)}`)
  const title = html('p', { class: 'row' }, html('strong', {}, kind), caption)
  const branches = edges.length === 0 ? undefined : html('ul', {}, ...edges)
  return html('div', { class: 'branch' }, html('div', { class: 'block' }, title, fields), branches)
}

/** The record's blocks as a tree, from its Signature. */
export async function drawDag (key: string, { id, signer, cid }: RecordReply): Promise<HTMLElement> {
  try {
    const records = await list<RecordReply>('records', { parameters: { key, id, signer, bundle: true } })
    const bundle = records.find(record => record.cid.toString() === cid.toString())?.bundle
    if (bundle == null) return html('p', { class: 'muted' }, 'The record has just changed.')
    const { blocks } = await call<{ blocks: DecodedBlock[] }>('decode', { body: bundle })
    return branchOf(blocks[0], 'Signature', new Map(blocks.map(block => [block.cid.toString(), block])))
  } catch (error) {
    return html('p', { class: 'problem' }, messageOf(error))
  }
}
