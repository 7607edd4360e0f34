import { byId, html, setText, svg } from './dom.js'
import { formatBytes, formatCount, formatNumber } from './format.js'
import type { Counters } from '../../service/interface.js'
import type { StatusReply } from '../admin-types.js'

const SAMPLES = 30
const STATES: Record<StatusReply['state'], [label: string, tone: string]> = {
  connected: ['Connected', 'good'],
  alone: ['Alone', 'good'],
  joining: ['Joining', 'warn'],
  'cut-off': ['Cut off', 'bad']
}
const CUT_OFF = "None of this node's peers answers. Its writes are kept, and delivered when they return."
const IN_DOUBT = 'Some zones have no majority of current owners, so answers there are unconfirmed.'
const DISK_FAILING = 'The last write to disk failed. Free some space, or check the disk.'

function addTile (title: string, below: Element): HTMLElement {
  const figure = html('dd', { class: 'figure' }, '–')
  byId('tiles').append(html('div', { class: 'tile' }, html('dt', {}, title), figure, html('dd', {}, below)))
  return figure
}

function levelTile (
  title: string,
  figureOf: (status: StatusReply) => string,
  noteOf: (status: StatusReply) => string
): (status: StatusReply) => void {
  const note = html('p', { class: 'muted' })
  const figure = addTile(title, note)
  return status => {
    setText(figure, figureOf(status))
    setText(note, noteOf(status))
  }
}

function rateTile (
  title: string,
  totalOf: (counters: Counters) => number,
  format = formatNumber
): (status: StatusReply) => void {
  const [area, line] = [svg('polygon'), svg('polyline')]
  const frame = { class: 'spark', viewBox: `0 0 ${SAMPLES - 1} 1`, preserveAspectRatio: 'none', 'aria-hidden': 'true' }
  const figure = addTile(title, svg('svg', frame, area, line))
  let rates: number[] = []
  let last: { total: number, at: number } | undefined
  return ({ counters }) => {
    const before = last
    last = { total: totalOf(counters), at: performance.now() }
    if (before == null) return
    const rate = Math.max(0, last.total - before.total) * 1_000 / (last.at - before.at)
    rates = [...rates, rate].slice(-SAMPLES)
    const [top, left] = [Math.max(...rates, 1), SAMPLES - rates.length]
    const points = rates.map((rate, index) => `${left + index},${1 - rate / top}`).join(' ')
    line.setAttribute('points', points)
    area.setAttribute('points', `${left},1 ${points} ${SAMPLES - 1},1`)
    setText(figure, `${format(rate)}/s`)
  }
}

const tiles = [
  levelTile(
    'Peers',
    ({ peers }) => formatNumber(peers),
    ({ repairBacklog }) => `Repair backlog ${formatNumber(repairBacklog)}`
  ),
  levelTile(
    'Records held',
    ({ records }) => formatNumber(records),
    ({ bytes, undelivered }) => `${formatBytes(bytes)} · ${formatNumber(undelivered)} undelivered`
  ),
  levelTile(
    'Zones',
    ({ zones }) => formatNumber(zones.owned),
    ({ zones: { short, inDoubt }, owed }) =>
      `${formatNumber(short)} short · ${formatNumber(inDoubt)} in doubt · ${formatNumber(owed)} owed`
  ),
  rateTile('Gets', ({ gets }) => gets),
  rateTile('Puts', ({ puts }) => puts),
  rateTile('Requests served', ({ requestsServed }) => requestsServed),
  rateTile('Traffic', ({ bytesSent, bytesReceived }) => bytesSent + bytesReceived, formatBytes)
]

function showState (label: string, tone: string, warning = ''): void {
  setText(byId('state'), label, `pill ${tone}`)
  byId('state').hidden = false
  setText(byId('warning'), warning)
  byId('warning').hidden = warning === ''
}

const warningsOf = ({ warnings }: StatusReply): string => warnings.map(({ message }) => `${message}.`).join(' ')

export function showStatus (status: StatusReply): void {
  if (!status.writable) showState('Cannot write', 'bad', DISK_FAILING)
  else if (status.warnings.length > 0) showState('Needs attention', 'warn', warningsOf(status))
  else if (status.leaving === true) showState(status.mode === 'server' ? 'Leaving' : 'Left', 'warn')
  else if (status.state === 'connected' && status.zones.inDoubt > 0) showState('In doubt', 'warn', IN_DOUBT)
  else showState(...STATES[status.state], status.state === 'cut-off' ? CUT_OFF : '')
  setText(byId('about'), `Network ${status.network} · ${status.mode} · ${formatCount(status.replicas, 'replica')}`)
  setText(byId('peer-id'), status.peerId)
  byId('leave').hidden = status.mode !== 'server' || status.peers === 0
  for (const update of tiles) update(status)
}

export function showOffline (message: string): void {
  showState('Offline', 'bad', message)
}
