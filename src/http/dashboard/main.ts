import { hasCode, messageOf } from '../../common/errors.js'
import { call, hasSession, signIn } from './api.js'
import { byId, setText } from './dom.js'
import { Exploration, suggestKeys } from './explorer.js'
import { bindForm, bindLeave } from './form.js'
import { showOffline, showStatus } from './health.js'
import { showKeyspace } from './keyspace.js'
import { showMembership } from './members.js'
import { followServices } from './services.js'
import type { PeerReply, StatusReply } from '../admin-types.js'

const POLL_INTERVAL_MS = 1_000

let exploration: Exploration | undefined
let network: [StatusReply, PeerReply[]] | undefined

function drawKeyspace (): void {
  if (network != null) showKeyspace(...network, exploration?.placement)
}

function explore (key: string): void {
  exploration?.stop()
  exploration = new Exploration(key, drawKeyspace)
  byId<HTMLInputElement>('write-key').value = key
}

function showSignedOut (problem = ''): void {
  exploration?.stop()
  setText(byId('sign-in-problem'), problem)
  byId('signed-out').hidden = false
  byId('signed-in').hidden = byId('state').hidden = byId('warning').hidden = true
}

async function poll (): Promise<void> {
  try {
    if (!document.hidden || network == null) {
      const [status, { peers }] = await Promise.all([
        call<StatusReply>('status'),
        call<{ peers: PeerReply[] }>('peers')
      ])
      network = [status, peers]
      showStatus(status)
      showMembership(status)
      drawKeyspace()
      exploration?.render()
    }
  } catch (error) {
    if (hasCode(error, 'ERR_UNAUTHENTICATED')) {
      return showSignedOut('The session has ended, or the daemon has restarted.')
    }
    showOffline(messageOf(error))
  }
  byId('signed-in').hidden = false
  setTimeout(() => void poll(), POLL_INTERVAL_MS)
}

async function start (): Promise<void> {
  const code = new URLSearchParams(location.hash.slice(1)).get('code')
  if (code != null) {
    history.replaceState(null, '', location.pathname)
    try {
      await signIn(code)
    } catch (error) {
      if (!hasSession()) return showSignedOut(messageOf(error))
    }
  }
  if (!hasSession()) return showSignedOut()
  await poll()
  void followServices()
  // They are a convenience, and the poll reports whatever is wrong.
  await suggestKeys(explore).catch(() => {})
}

byId('explore').addEventListener('submit', event => {
  event.preventDefault()
  explore(byId<HTMLInputElement>('explore-key').value)
})
bindLeave()
bindForm(key => { if (key !== exploration?.key) explore(key) })
// A new link in the same tab changes only the fragment.
addEventListener('hashchange', () => location.reload())
void start()
