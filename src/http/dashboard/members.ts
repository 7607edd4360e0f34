// Membership, where the node has an authority.
import { describeStanding } from '../standing.js'
import { byId, html, setText } from './dom.js'
import { formatCount, shorten } from './format.js'
import type { PeerReply, StatusReply } from '../admin-types.js'

type Standing = NonNullable<PeerReply['membership']>

const MAX_LISTED = 200

let listed = ''

export function standingByDay (standing: Standing): string {
  return describeStanding(standing, time => time.slice(0, 10))
}

export function showMembership ({ membership }: StatusReply): void {
  byId('members').hidden = membership == null
  if (membership == null) return
  const { authorities, certificate, expelled, membersOnly, state } = membership
  const tone = state === 'member' ? 'good' : state === 'stranger' ? '' : 'bad'
  setText(byId('standing'), standingByDay({ state, expires: certificate?.expires }), `pill ${tone}`)
  const terms = [
    `Authority ${authorities.map(shorten).join(' and ')}`,
    ...membersOnly ? ['members only'] : [],
    `${formatCount(expelled.length, 'peer')} expelled`
  ]
  setText(byId('members-note'), terms.join(' · '), 'muted')
  const shown = expelled.slice(-MAX_LISTED)
  if (shown.join() === listed) return
  listed = shown.join()
  byId('expelled').replaceChildren(...shown.map(peerId =>
    html('li', {}, html('code', { title: peerId }, shorten(peerId)), html('span', { class: 'pill bad' }, 'expelled'))))
}
