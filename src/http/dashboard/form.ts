import { messageOf } from '../../common/errors.js'
import { parseJson } from '../json.js'
import { call } from './api.js'
import { byId, setText } from './dom.js'
import { formatCount } from './format.js'
import type { ReceiptReply } from '../admin-types.js'

const field = (name: string): string => byId<HTMLInputElement>(`write-${name}`).value

/** Resolves with how many replicas confirmed it, in words. */
async function send (path: string, body: object): Promise<string> {
  const strict = byId<HTMLInputElement>('write-strict').checked
  const { replicas, unconfirmed } = await call<ReceiptReply>(path, { body: { ...body, strict } })
  return formatCount(replicas, 'replica') + (unconfirmed === true ? ", but not confirmed by the key's owners" : '')
}

async function write (isDeletion: boolean): Promise<string> {
  const signer = field('signer').trim()
  const slot = { key: field('key'), id: field('id'), signer: signer === '' ? undefined : signer }
  if (isDeletion) return `Deleted on ${await send('delete', slot)}.`
  const value = field('format') === 'json' ? parseJson(field('value')) : field('value')
  const life = field('life') === 'never' ? { expires: 'never' } : { expiresInMs: Number(field('life')) }
  return `Published to ${await send('publish', { ...slot, ...life, value })}.`
}

export function bindLeave (): void {
  const result = byId('leave-result')
  byId('leave').addEventListener('click', () => {
    if (!confirm("Hand this node's records over to the other servers, and leave the network?")) return
    setText(result, 'Handing over…', 'muted')
    // It takes as long as the records do.
    call('leave', { body: {}, signal: new AbortController().signal }).then(
      () => setText(result, 'It has left, and can be stopped.', ''),
      error => setText(result, messageOf(error), 'problem')
    )
  })
}

export function bindForm (onWritten: (key: string) => void): void {
  const result = byId('write-result')
  let isBusy = false
  byId<HTMLFormElement>('write').addEventListener('submit', event => {
    event.preventDefault()
    // Disabling the buttons would take the focus from them.
    if (isBusy) return
    isBusy = true
    const key = field('key')
    setText(result, 'Writing…', 'muted')
    write((event.submitter as HTMLButtonElement | null)?.value === 'delete').then(message => {
      setText(result, message, '')
      onWritten(key)
    }, error => setText(result, messageOf(error), 'problem')).finally(() => { isBusy = false })
  })
}
