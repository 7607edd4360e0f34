// Starts what a daemon is made of: a node, its admin API, and the other listeners that it is asked for.
import { randomBytes } from 'node:crypto'
import { chmod } from 'node:fs/promises'
import { hasCode, messageOf } from '../common/errors.js'
import { startAdminApi } from '../http/admin.js'
import { startMonitor } from '../http/monitor.js'
import { followCertificateFile, namingFile } from './certificate-file.js'
import { logConfigSlips, warnOfUnits } from './config-slips.js'
import { nodeOptionsOf } from './config.js'
import { createNode } from '../node/create-node.js'
import { openDatastore } from '../node/directory/datastores.js'
import { writeFileDurably } from '../files/durable.js'
import { Keyring } from '../node/directory/keyring.js'
import { noteConfigRead } from '../node/directory/unread-config.js'
import { resolveSettings } from '../service/settings.js'
import { readApiUrl, readToken, tokenPath, urlPath } from './api-files.js'
import { libp2pLogger } from './log.js'
import { memberOptionsOf } from './members.js'
import { openDns, trustOf } from './services.js'
import type { AdminOptions } from '../http/admin.js'
import type { NodeMetrics } from '../http/metrics.js'
import type { Listener, ListenerOptions } from '../http/server.js'
import type { Endpoint, Config } from './config-schema.js'
import type { PrivateKey } from '@libp2p/interface'
import type { DrsNode } from '../node/options.js'
import type { Logger } from 'pino'

/** The line that `drs daemon --json` prints. */
export interface Ready {
  peerId: string
  addresses: string[]
  api: string
  gateway: string | null
  metrics?: string
  dns?: string
}

export interface Served {
  node: DrsNode
  ready: Ready
  stop(): Promise<void>
}

/** What has started is stopped again if a later part fails. */
export async function serve (directory: string, config: Config, log: Logger, metrics?: NodeMetrics): Promise<Served> {
  const options = await nodeOptionsOf(config)
  const members = await memberOptionsOf(directory, config)
  const { limits, network, drandChain } = options
  // Refuses what only the library can judge, before the directory is touched.
  resolveSettings({ network, drandChain })
  warnOfUnits(limits, log)
  const trust = trustOf(config)
  const complaints = new Set<string>()
  const keyring = new Keyring(directory, error => {
    if (!complaints.has(messageOf(error))) log.warn({ event: 'bad-key' }, messageOf(error))
    complaints.add(messageOf(error))
  })
  const closers: Array<() => void | Promise<void>> = []
  const stop = async (): Promise<void> => { for (const close of closers.splice(0).reverse()) await close() }
  const keep = <T extends Pick<Listener, 'close'>> (part: T): T => {
    closers.push(async () => part.close())
    return part
  }

  try {
    closers.push(await logConfigSlips(directory, options.swarmKey != null, log))
    const datastore = keep(await openDatastore(directory, config.datastore))
    const libp2p = { metrics: metrics?.component, logger: libp2pLogger(log) }
    const keys = async (): Promise<PrivateKey[]> => [...(await keyring.all()).values()]
    noteConfigRead(directory)
    const node = await createNode({ ...options, ...members, directory, datastore, keys, libp2p })
    closers.push(async () => node.stop())
    if (config.certificate != null && members.certificate != null) {
      closers.push(followCertificateFile(config.certificate, members.certificate, node.services.drs, log))
    }

    const shared = { node, limits, logger: log }
    const gateway = config.gateway == null
      ? undefined
      : keep(await openGateway(config, { ...shared, ...config.gateway }))
    const monitor = config.metrics == null
      ? undefined
      : keep(await startMonitor({ ...shared, ...config.metrics, metrics, trust }))
    const dns = config.dns == null
      ? undefined
      : keep(await openDns(node, { ...config, ...config.dns }, trust, log))
    const findSigner = async (name: string): Promise<PrivateKey> => keyring.get(name)
    const apiOptions = { ...shared, metrics, trust, allowedHosts: config.apiHosts, findSigner }
    const api = keep(await openApi(directory, config.api, apiOptions, log))

    const ready = {
      peerId: node.peerId.toString(),
      addresses: node.getMultiaddrs().map(String),
      api: api.url,
      gateway: gateway?.url ?? null,
      metrics: monitor?.url,
      dns: dns?.address
    }
    return { node, stop, ready }
  } catch (error) {
    await stop()
    throw namingFile(config.certificate, error)
  }
}

async function openGateway (config: Config, options: ListenerOptions): Promise<Listener> {
  const { startGateway } = await import('../http/gateway.js')
  return startGateway({
    ...options,
    origins: config.gatewayOrigins,
    trustedProxies: config.gatewayProxies,
    requestsPerSecond: config.gatewayRequestsPerSecond,
    maxWatchers: config.gatewayMaxWatchers,
    maxWatchersPerAddress: config.gatewayMaxWatchersPerAddress
  })
}

async function openApi (
  directory: string,
  { host, port }: Endpoint,
  options: Omit<AdminOptions, 'token'>,
  log: Logger
): Promise<Listener> {
  // Peers are still served when these files cannot be written.
  const save = async (path: string, line: string): Promise<void> => writeFileDurably(path, `${line}\n`).catch(error => {
    const message = `Commands will not find this daemon until it is restarted. ${messageOf(error)}`
    log.error({ event: 'disk-failing' }, message)
  })
  const kept = await readToken(directory)
  const token = kept ?? randomBytes(32).toString('hex')
  await (kept == null ? save(tokenPath(directory), token) : chmod(tokenPath(directory), 0o600).catch(() => {}))

  const lastUrl = await readApiUrl(directory).catch(() => undefined)
  const firstChoice = port === 0 && lastUrl != null ? Number(new URL(lastUrl).port) : port
  const listener = await startAdminApi({ ...options, token, host, port: firstChoice }).catch(async error => {
    if (firstChoice === port || !hasCode(error, 'ERR_ADDRESS_IN_USE', 'ERR_INVALID_ARGUMENT')) throw error
    return startAdminApi({ ...options, token, host, port })
  })
  if (listener.url !== lastUrl) await save(urlPath(directory), listener.url)
  return listener
}
