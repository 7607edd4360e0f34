// The keyspace as a ring, clockwise from 00… at the top.
import { byId, html, setText, svg } from './dom.js'
import { formatCount, formatNumber, shorten } from './format.js'
import { standingByDay } from './members.js'
import type { PeerReply, PlacementReply, StatusReply } from '../admin-types.js'

type Replica = PlacementReply['replicas'][number]

const RADIUS = 96
const LABEL_RADIUS = 115
const MAX_LISTED = 200

let drawn = ''

function pointAt (position: string, radius = RADIUS): { x: number, y: number } {
  const angle = 2 * Math.PI * parseInt(position.slice(0, 8).padEnd(8, '0'), 16) / 2 ** 32
  return { x: radius * Math.sin(angle), y: -radius * Math.cos(angle) }
}

function dotAt ({ position, peerId }: { position: string, peerId: string }, kind: string, radius: number): SVGElement {
  const { x, y } = pointAt(position)
  const title = svg('title', {}, `${peerId} (${kind === 'self' ? 'this node' : kind})`)
  return svg('circle', { class: `dot ${kind}`, cx: x, cy: y, r: radius }, title)
}

/** The key sits inside the ring, so that its lines to replicas close by can be seen. */
function marksOf ({ position, replicas }: PlacementReply): SVGElement[] {
  const { x, y } = pointAt(position, 0.55 * RADIUS)
  const chords = replicas.map(replica => {
    const end = pointAt(replica.position)
    return svg('path', { class: replica.holds == null ? 'chord silent' : 'chord', d: `M${x},${y} L${end.x},${end.y}` })
  })
  const title = svg('title', {}, `The key, at ${position.slice(0, 8)}…`)
  const diamond = svg('path', { class: 'dot key', d: `M${x},${y - 8} l8,8 l-8,8 l-8,-8 z` }, title)
  return [...chords, diamond]
}

function pillOf (kind: string, replica?: Replica): [label: string, tone: string] {
  if (replica?.holds != null) return [`replica, holds ${formatNumber(replica.holds.length)}`, 'replica']
  if (replica != null) return ['replica, no answer', 'bad']
  if (kind === 'self') return ['this node', '']
  return [kind, kind === 'up' ? '' : 'bad']
}

function rowOf (peerId: string, kind: string, replica?: Replica, standing?: PeerReply['membership']): HTMLElement {
  const [label, tone] = pillOf(kind, replica)
  const dot = html('i', { class: `dot ${kind}` })
  const name = html('code', { title: peerId }, shorten(peerId))
  const remarks = standing == null ? [] : [html('small', { class: 'muted' }, standingByDay(standing))]
  return html('li', {}, dot, html('div', {}, name, ...remarks), html('span', { class: `pill ${tone}` }, label))
}

export function showKeyspace (self: StatusReply, peers: PeerReply[], placement?: PlacementReply): void {
  const picture = JSON.stringify([self.peerId, peers, placement])
  if (picture === drawn) return
  drawn = picture

  const up = peers.filter(({ state }) => state === 'up')
  const summary = `${formatCount(up.length, 'peer')} up, of ${formatNumber(peers.length)} known`
  byId('ring').setAttribute('aria-label', `The keyspace: ${summary}`)
  byId('ring').replaceChildren(
    svg('circle', { class: 'track', r: RADIUS }),
    ...['00', '20', '40', '60', '80', 'a0', 'c0', 'e0'].map(label => svg('text', pointAt(label, LABEL_RADIUS), label)),
    ...placement == null ? [] : marksOf(placement),
    ...peers.map(peer => dotAt(peer, peer.state, peers.length > 60 ? 3.5 : 5.5)),
    dotAt(self, 'self', 7.5)
  )

  const kinds = new Map<string, string>([
    [self.peerId, 'self'],
    ...peers.map(({ peerId, state }) => [peerId, state] as const)
  ])
  const replicas = new Map(placement?.replicas.map(replica => [replica.peerId, replica]))
  const listed = [...new Set([...replicas.keys(), ...kinds.keys()])].slice(0, MAX_LISTED)
  setText(byId('peers-title'), summary)
  const standings = new Map(peers.map(({ peerId, membership }) => [peerId, membership]))
  byId('peers').replaceChildren(...listed.map(peerId =>
    rowOf(peerId, kinds.get(peerId) ?? 'up', replicas.get(peerId), standings.get(peerId))))
}
