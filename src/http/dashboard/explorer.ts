import { hasCode, inert, messageOf } from '../../common/errors.js'
import { dataOf } from '../wire.js'
import { call, lines, list, read } from './api.js'
import { drawDag } from './dag.js'
import { byId, html, setText } from './dom.js'
import { formatCount, formatDuration, formatValue, shorten } from './format.js'
import type { PlacementReply, RecordReply, WatchReply } from '../admin-types.js'

const MAX_ROWS = 100
const PREVIEW_CHARACTERS = 200
const SUGGESTIONS = 4
const SOON_MS = 60_000
const RETRY_MS = 2_000
const LOCATE_INTERVAL_MS = 5_000
/** A moment for the slower replicas to get a change, before they are asked what they hold. */
const SETTLE_MS = 100

function expiryText (leftMs: number): string {
  if (leftMs === Infinity) return 'Never expires'
  // A time to live can be renewed without an event, and the node says when a record is gone.
  return leftMs > 0 ? `${formatDuration(leftMs)} left` : 'Due'
}

/** One slot. It is changed in place, so that focus and an open DAG outlast an update. */
class Row {
  readonly element: HTMLElement
  private readonly title = html('span', { class: 'row' })
  private readonly copies = html('span', { class: 'pill' })
  private readonly expiry = html('span', { class: 'expiry' })
  private readonly value = html('code', { class: 'value' })
  private readonly dag = html('div', { class: 'dag' }, 'Loading…')
  private readonly details: HTMLDetailsElement
  private record?: RecordReply
  private drawn?: RecordReply

  constructor (private readonly key: string) {
    const state = html('span', { class: 'row' }, this.expiry, this.copies)
    this.details = html('details', {}, html('summary', {}, this.title, state, this.value), this.dag)
    this.details.addEventListener('toggle', () => void this.showDag())
    this.element = html('li', { class: 'record' }, this.details)
  }

  show (record: RecordReply, placement?: PlacementReply): void {
    const { id, signer, scheme, version, sealed, value, expires, cid, unconfirmed } = record
    if (record !== this.record) {
      this.record = record
      const facts = `${shorten(String(scheme))} · v${version}${sealed === true ? ' · sealed' : ''}`
      this.title.replaceChildren(
        html('bdi', { class: id === '' ? 'muted' : 'id' }, id === '' ? 'No id' : inert(id)),
        html('span', { class: 'muted' }, 'by ', html('code', { title: signer }, shorten(signer))),
        html('span', { class: 'muted' }, facts),
        ...unconfirmed === true ? [html('span', { class: 'pill warn' }, 'Unconfirmed')] : []
      )
      setText(this.value, value === undefined ? 'Sealed to other keys' : formatValue(value, PREVIEW_CHARACTERS))
      void this.showDag()
    }
    const leftMs = expires == null ? Infinity : Date.parse(expires) - Date.now()
    setText(this.expiry, expiryText(leftMs), leftMs < SOON_MS ? 'expiry soon' : 'expiry')
    this.expiry.title = expires ?? ''

    const replicas = placement?.replicas ?? []
    const holders = replicas.filter(({ holds }) => holds?.some(held => held.toString() === cid.toString()))
    const tone = placement == null ? '' : holders.length === replicas.length ? 'good' : 'warn'
    const copies = placement == null ? 'Locating…' : `${holders.length} of ${formatCount(replicas.length, 'replica')}`
    setText(this.copies, copies, `pill ${tone}`)
    this.copies.title = holders.map(({ peerId }) => peerId).join('\n')
  }

  private async showDag (): Promise<void> {
    const { record } = this
    if (!this.details.open || record == null || record === this.drawn) return
    const dag = await drawDag(this.key, record)
    if (record !== this.record) return
    if (dag.classList.contains('branch')) this.drawn = record
    this.dag.replaceChildren(dag)
  }
}

/** Follows one key, until it is stopped. */
export class Exploration {
  placement?: PlacementReply
  private readonly stopping = new AbortController()
  private readonly rows = new Map<string, Row>()
  private records = new Map<string, RecordReply>()
  private isLive = false
  private isUnconfirmed = false
  private problem?: string
  private locateAt = Infinity
  private isLocating = false
  private isFramePlanned = false

  constructor (readonly key: string, private readonly onPlaced: () => void) {
    byId<HTMLInputElement>('explore-key').value = key
    byId('suggestions').hidden = true
    byId('records').replaceChildren()
    this.render()
    void this.follow()
  }

  stop (): void {
    this.stopping.abort()
  }

  /** Called each second too, for the countdowns. */
  render (): void {
    if (this.stopping.signal.aborted) return
    if (performance.now() >= this.locateAt && !this.isLocating) void this.locate()
    for (const [slot, row] of this.rows) {
      if (this.records.has(slot)) continue
      if (row.element.contains(document.activeElement)) byId('explore-key').focus()
      row.element.remove()
      this.rows.delete(slot)
    }
    for (const [slot, record] of this.records) {
      if (!this.rows.has(slot) && this.rows.size < MAX_ROWS) {
        const row = new Row(this.key)
        this.rows.set(slot, row)
        byId('records').append(row.element)
      }
      this.rows.get(slot)?.show(record, this.placement)
    }
    setText(byId('explorer-note'), this.problem ?? this.summary(), this.problem == null ? 'muted' : 'problem')
  }

  private summary (): string {
    if (!this.isLive) return 'Asking the replicas…'
    const { size } = this.records
    const count = size === 0 ? 'No records yet' : formatCount(size, 'record')
    const shown = size > MAX_ROWS ? `, of which ${MAX_ROWS} are shown` : ''
    return `${count}${shown} · ${this.isUnconfirmed ? 'unconfirmed' : 'live'}`
  }

  private async follow (): Promise<void> {
    const { signal } = this.stopping
    // What is on show stays until a new connection has caught up.
    const records = new Map<string, RecordReply>()
    try {
      for await (const line of lines('watch', { parameters: { key: this.key }, signal })) {
        const data = dataOf(line)
        if (data != null) this.take(read(data), records)
      }
    } catch (error) {
      this.problem = messageOf(error)
      this.render()
      if (!hasCode(error, 'ERR_CONNECTION', 'ERR_NOT_STARTED')) return
    }
    if (!signal.aborted) setTimeout(() => void this.follow(), RETRY_MS)
  }

  private take (event: WatchReply, records: Map<string, RecordReply>): void {
    if (event.type === 'caught-up') {
      this.records = records
      this.isLive = true
      this.isUnconfirmed = event.unconfirmed === true
      this.problem = undefined
    } else if ('record' in event) {
      const { key, owner, signer, id } = event.record
      const slot = `${key.startsWith('/ipns/') ? '' : owner ?? signer} ${id}`
      if (event.type === 'add' || event.type === 'update') records.set(slot, event.record)
      else records.delete(slot)
    }
    this.locateAt = Math.min(this.locateAt, performance.now() + (this.placement == null ? 0 : SETTLE_MS))
    if (this.isFramePlanned) return
    this.isFramePlanned = true
    requestAnimationFrame(() => {
      this.isFramePlanned = false
      this.render()
    })
  }

  private async locate (): Promise<void> {
    this.isLocating = true
    this.locateAt = performance.now() + LOCATE_INTERVAL_MS
    this.placement = await call<PlacementReply>('locate', { parameters: { key: this.key } }).catch(() => undefined)
    this.render()
    this.isLocating = false
    this.onPlaced()
  }
}

/** Offers a few of the keys that the node holds. */
export async function suggestKeys (explore: (key: string) => void): Promise<void> {
  const held = await list<RecordReply>('list', { parameters: { keysOnly: true, limit: MAX_ROWS } })
  const chips = [...new Set(held.map(({ key }) => key))].slice(0, SUGGESTIONS).map(key => {
    const chip = html('button', { class: 'chip', title: key }, shorten(key))
    chip.addEventListener('click', () => {
      explore(key)
      byId('explore-key').focus()
    })
    return chip
  })
  byId('suggestions').replaceChildren(html('span', { class: 'muted' }, 'Held here:'), ...chips)
  byId('suggestions').hidden = chips.length === 0 || byId<HTMLInputElement>('explore-key').value !== ''
}
