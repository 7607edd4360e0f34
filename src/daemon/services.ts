// The daemon's part in service discovery: whom it trusts, and its DNS listener.
import { systemClock } from '../common/clock.js'
import { messageOf } from '../common/errors.js'
import { TokenBucket } from '../common/token-bucket.js'
import { usageError } from '../files/errors.js'
import { ANYONE, ANY_MEMBER } from './config-schema.js'
import type { Config, Endpoint } from './config-schema.js'
import type { DnsListener } from '../dns/server.js'
import type { ServiceTrust } from '../http/routes/services.js'
import type { DrsNode } from '../node/options.js'
import type { Logger } from 'pino'

const COMPLAINTS_PER_SECOND = 1
const COMPLAINT_BURST = 100

/** Undefined if it has not been told. */
export function trustOf (config: Config): ServiceTrust | undefined {
  const { authority, dns, serviceOwner: owner, serviceSigners: signers = [] } = config
  if (signers.includes(ANY_MEMBER)) {
    if (signers.some(signer => signer !== ANY_MEMBER)) throw usageError('--service-signers takes members alone')
    if (authority != null) return { owner, signers: ANY_MEMBER }
    throw usageError("--service-signers members needs an authority; add --authority with the authority's peer ID")
  }
  const trustsAnyone = signers.includes(ANYONE)
  if (trustsAnyone && signers.length > 1) throw usageError('--service-signers takes peer IDs or any, not both')
  if (owner != null || signers.length > 0) {
    return { owner, signers: trustsAnyone || signers.length === 0 ? undefined : signers }
  }
  if (dns == null) return undefined
  throw usageError(
    'DNS cannot show who signed an instance, so say whom to trust: ' +
    'add --service-owner PEER, --service-signers PEER or members, or in a closed network --service-signers any'
  )
}

export async function openDns (
  node: DrsNode,
  { host, port, dnsDomain, dnsQueriesPerSecond }: Config & Endpoint,
  trust: ServiceTrust | undefined,
  log: Logger
): Promise<DnsListener> {
  const [{ Views }, { startDns }] = await Promise.all([import('../discovery/views.js'), import('../dns/server.js')])
  const clock = systemClock
  // Strangers can write malformed instances as fast as they like.
  const complaints = new TokenBucket(COMPLAINTS_PER_SECOND, COMPLAINT_BURST)
  const complain = (event: string, message: string): void => {
    if (complaints.tryTake(clock.now())) log.warn({ event }, message)
  }
  const onStale = (name: string, isStale: boolean): void => {
    if (isStale) complain('service-stale', `The instances of ${name} may be out of date, as too few servers answer`)
    else log.info({ event: 'service-current' }, `The instances of ${name} are current again`)
  }
  const onError = (error: unknown): void => complain('service', messageOf(error))
  const views = new Views(node.services.drs, { ...trust, clock, onError, onStale })

  const help = 'DNS messages, by the code of their reply, or as malformed or limited'
  const outcomes = node.metrics?.registerCounterGroup('drs_dns_queries_total', { label: 'outcome', help })
  const onOutcome = (outcome: string): void => outcomes?.increment({ [outcome]: 1 })
  const settings = { host, port, domain: dnsDomain, queriesPerSecond: dnsQueriesPerSecond }
  const listener = await startDns({ ...settings, views, clock, onError, onOutcome }).catch(async error => {
    await views.stop()
    throw error
  })
  const close = async (): Promise<void> => {
    await listener.close()
    await views.stop()
  }
  return { address: listener.address, close }
}
