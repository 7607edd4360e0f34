// What drs register learns from its daemon before it starts.
import { endpointOf } from '../../common/endpoint.js'
import { quote } from '../../common/errors.js'
import { note } from '../output.js'
import type { AdminClient } from '../../http/admin-client.js'

interface Intent {
  name: string
  id: string
  owner?: string
  /** A peer ID. */
  signer: string
  /** Whether the instance will carry a valid certificate. Undefined where the daemon has no authority. */
  isMember?: boolean
}

const LOCAL_ONLY = /^(127\.|169\.254\.|::1$|fe80:)/i
const GLANCE_MS = 1_000

/** Where peers reach the daemon, which is likely where they can reach a service beside it. */
export function defaultHostAmong (addresses: string[]): string {
  const hosts = addresses.flatMap(address => /^\/(?:ip[46]|dns[46]?)\/([^/]+)/.exec(address)?.[1] ?? [])
  return hosts.find(host => !LOCAL_ONLY.test(host)) ?? '127.0.0.1'
}

/** Says what looks like a slip. The registration goes on whatever becomes of this. */
export async function noteSlips (client: AdminClient, { name, id, isMember, owner, signer }: Intent): Promise<void> {
  if (isMember === false && owner == null) {
    note(`The instance carries no valid certificate of ${signer}, so readers that trust members will leave it out.`)
  }
  const served = await client.services({ name, timeoutMs: GLANCE_MS }).catch(() => undefined)
  if (served == null) return
  if (served.owner != null && served.owner !== owner) {
    return note(`This daemon serves only the instances under ${served.owner}; to be among them, give that as --owner.`)
  }
  if (Array.isArray(served.signers) && !served.signers.includes(signer) && !served.signers.includes(owner ?? '')) {
    return note(`This daemon will not serve the instance, since ${signer} is not among its --service-signers.`)
  }
  const [{ instances }] = served.services
  const namesake = instances.find(other => other.id === id && (owner != null || other.signer === signer))
  if (namesake != null && served.owner === owner) {
    const fault = `The id ${quote(id)} is listed already, at ${endpointOf(namesake)}`
    note(`${fault}. If its registrar still runs, the two will overwrite and remove each other; give another --id.`)
  }
}
