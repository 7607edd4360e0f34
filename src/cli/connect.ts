import { DrsError, quote } from '../common/errors.js'
import { AdminClient } from '../http/admin-client.js'
import { proofOf } from '../http/proof.js'
import { quotePath } from '../files/errors.js'
import { readApiUrl, readToken } from '../daemon/api-files.js'
import { noteUnconfirmed } from './exit.js'
import { note } from './output.js'

// An import would read every export, and so load much that is not needed.
const http = process.getBuiltinModule('node:http')
const { randomBytes } = process.getBuiltinModule('node:crypto')

const PROOF_TIMEOUT_MS = 10_000
const MAX_PROOF_CHARACTERS = 1_024

/**
 * A client for the directory's daemon. Whoever has its port must prove that they know the token before they are sent
 * anything.
 */
export async function connect (directory: string, signal?: AbortSignal): Promise<AdminClient> {
  const [url, token] = await Promise.all([readApiUrl(directory), readToken(directory)])
  if (url == null || token == null || !await knowsToken(url, token, signal)) {
    throw new DrsError(
      'ERR_CONNECTION',
      `No daemon is running in ${quotePath(directory)}; start one with drs daemon, or give its --dir`
    )
  }
  const client = new AdminClient({ url, token, signal })
  client.onUnconfirmed = noteUnconfirmed
  noteOtherApi(url)
  await noteOtherNetwork(client)
  return client
}

/** This variable and the next are the daemon's, and choose nothing for a command. */
function noteOtherApi (url: string): void {
  const wanted = process.env.DRS_API ?? ''
  const port = /(\d+)\/?$/.exec(wanted)?.[1]
  if (wanted === '' || port === '0' || port === new URL(url).port) return
  note(`DRS_API is ${quote(wanted)}, but this daemon is at ${url}; choose a daemon with --dir.`)
}

async function noteOtherNetwork (client: AdminClient): Promise<void> {
  const wanted = process.env.DRS_NETWORK ?? ''
  if (wanted === '') return
  const { network } = await client.status()
  if (network === wanted) return
  note(`DRS_NETWORK is ${quote(wanted)}, but this daemon is on ${quote(network)}; choose a daemon with --dir.`)
}

async function knowsToken (url: string, token: string, signal?: AbortSignal): Promise<boolean> {
  const nonce = randomBytes(16).toString('hex')
  return new Promise((resolve, reject) => {
    const request = http.get(`${url}/v1/proof?nonce=${nonce}`, { agent: false, signal }, response => {
      const { remoteAddress, remotePort } = response.socket
      const proof = proofOf(token, remoteAddress, remotePort, nonce)
      let text = ''
      response.on('data', chunk => { if ((text += chunk).length > MAX_PROOF_CHARACTERS) request.destroy() })
      response.on('error', () => {}).on('close', () => resolve(text.includes(proof)))
    })
    request.on('error', () => resolve(false))
    const timer = setTimeout(() => {
      const advice = 'resume it if it is suspended, or start it with drs daemon'
      reject(new DrsError('ERR_TIMEOUT', `Nothing answers at ${url}, where the daemon last listened; ${advice}`))
      request.destroy()
    }, PROOF_TIMEOUT_MS)
    request.on('close', () => clearTimeout(timer))
  })
}
