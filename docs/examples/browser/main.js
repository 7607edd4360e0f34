// A client node in a page: each visitor has one entry, and sees the others' as they change. See docs/browser.md.
import { createNode } from 'libp2p-drs'

const [status, form, list] = ['p', 'form', 'ul'].map(tag => document.querySelector(tag))
const report = error => { status.textContent = error.message }

async function main () {
  const peer = new URLSearchParams(location.search).get('peer') ?? '/ip4/127.0.0.1/tcp/4003/ws'
  const store = (await createNode({ bootstrap: [peer] })).services.drs

  form.addEventListener('submit', event => {
    event.preventDefault()
    store.publish('guest-book', form.elements.message.value).catch(report)
  })
  const onCaughtUp = () => {
    status.textContent = 'Connected'
    form.hidden = false
  }

  const entries = new Map()
  for await (const { type, record } of store.watch('guest-book', { onCaughtUp })) {
    const slot = `${record.signer} ${record.id}`
    // Anyone may have written it, so it goes in as text.
    if (type === 'add' || type === 'update') entries.set(slot, Object.assign(document.createElement('li'), { textContent: typeof record.value === 'string' ? record.value : '(not text)' }))
    else entries.delete(slot)
    list.replaceChildren(...entries.values())
  }
}

main().catch(report)
