// The services and their instances.
import { hasCode, inert, messageOf } from '../../common/errors.js'
import { stringifyJson } from '../json.js'
import { call } from './api.js'
import { byId, html, setText } from './dom.js'
import { formatCount } from './format.js'
import type { InstanceReply, ServicesReply } from '../admin-types.js'

type Service = ServicesReply['services'][number]

const LEAST_INTERVAL_MS = 2_000
// A list reads every instance, so a long one is asked for less often.
const REST_FACTOR = 20
const MOST_OPEN_AT_FIRST = 5
const COLUMNS = ['Id', 'Address', 'Tags', 'Meta', 'Signer']

const shown = new Map<string, { element: HTMLDetailsElement, content: string }>()

function rowOf ({ id, host, port, tags, meta, signer }: InstanceReply): HTMLElement {
  const address = host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`
  const cells = [id, address, tags.join(', '), Object.keys(meta).length === 0 ? '' : stringifyJson(meta)]
  const signedBy = html('td', {}, html('code', { title: signer }, `…${signer.slice(-8)}`))
  return html('tr', {}, ...cells.map(text => html('td', {}, inert(text))), signedBy)
}

/** One that has not changed is left alone, so that a selection in it survives. */
function elementOf (service: Service, isOpenAtFirst: boolean): HTMLDetailsElement {
  const { name, instances } = service
  const content = stringifyJson(service)
  const before = shown.get(name)
  const element = before?.element ?? html('details', isOpenAtFirst ? { open: '' } : {})
  if (before?.content !== content) {
    const count = html('span', { class: 'muted' }, ` ${formatCount(instances.length, 'instance')}`)
    const header = html('tr', {}, ...COLUMNS.map(title => html('th', { scope: 'col' }, title)))
    const table = html('table', {}, header, ...instances.map(rowOf))
    element.replaceChildren(html('summary', {}, html('strong', {}, name), count), table)
  }
  shown.set(name, { element, content })
  return element
}

function scopeOf ({ owner, signers }: ServicesReply): string {
  if (signers === 'members') return `Signed by members${owner == null ? '' : `, under the namespace of ${owner}`}.`
  if (owner != null) return `Under the namespace of ${owner}.`
  return signers == null ? 'Signed by anyone.' : 'Signed by the peers that this daemon trusts.'
}

function show (reply: ServicesReply): void {
  const { services } = reply
  const list = byId('service-list')
  const elements = services.map(service => elementOf(service, services.length <= MOST_OPEN_AT_FIRST))
  for (const [name, { element }] of shown) {
    if (!elements.includes(element)) shown.delete(name)
  }
  const isSame = elements.length === list.children.length && elements.every((one, at) => one === list.children[at])
  if (!isSame) list.replaceChildren(...elements)
  const advice = services.length === 0 ? ' None is registered; drs register adds one.' : ''
  setText(byId('services-note'), scopeOf(reply) + advice, 'muted')
}

/** Until the session ends. */
export async function followServices (): Promise<void> {
  const startedAt = performance.now()
  let restMs = LEAST_INTERVAL_MS
  try {
    if (!document.hidden) show(await call<ServicesReply>('services'))
    restMs = Math.max(restMs, REST_FACTOR * (performance.now() - startedAt))
  } catch (error) {
    if (hasCode(error, 'ERR_UNAUTHENTICATED')) return
    setText(byId('services-note'), `This may be out of date. ${messageOf(error)}.`, 'problem')
  }
  setTimeout(() => void followServices(), restMs)
}
