import { z } from 'zod'
import { DISCOVERY } from '../../common/defaults.js'
import { endpointOf } from '../../common/endpoint.js'
import { DrsError } from '../../common/errors.js'
import { withoutBlanks } from '../../common/options.js'
import { metaText } from '../../discovery/instance.js'
import { listServices, readService } from '../../discovery/names.js'
import { route } from '../route.js'
import * as schemas from '../schemas.js'
import { JSON_TYPE } from '../wire.js'
import type { Instance, ListOptions, Service } from '../../discovery/interface.js'
import type { Drs } from '../../service/interface.js'
import type { Route } from '../route.js'

/** Whose instances a daemon has been told to serve. With neither field, it has been told to serve anyone's. */
export interface ServiceTrust {
  owner?: string
  signers?: string[] | 'members'
}

const { count, peerId, repeated } = schemas

const selection = {
  name: z.string().optional().describe('Only this service.'),
  tag: repeated(z.string()).describe('Only instances that have all of these tags, in any case. Commas part them too.')
}
const tagsIn = (lists: string[] | undefined): string[] | undefined => lists?.flatMap(list => list.split(','))

const instance = z.object({
  id: z.string(),
  host: z.string(),
  port: count,
  tags: z.array(z.string()),
  meta: z.record(z.string(), schemas.value),
  signer: peerId
})
const service = z.object({
  name: z.string(),
  instances: z.array(instance),
  malformed: count.describe('How many of the records under its key are no instances.')
})
const signers = z.union([z.array(peerId), z.literal('members')])
const targetGroup = z.object({ targets: z.array(z.string()), labels: z.record(z.string(), z.string()) })

function signersIn (given: string[] | undefined): ServiceTrust['signers'] {
  if (given?.includes('members') !== true) return given
  if (given.length === 1) return 'members'
  throw new DrsError('ERR_INVALID_ARGUMENT', 'Give peer IDs or members as the signer, not both')
}

async function find (store: Drs, name: string | undefined, options: ListOptions): Promise<Service[]> {
  return name == null ? listServices(store, withoutBlanks(options)) : [await readService(store, name, options)]
}

export function servicesRoute (store: Drs, trust: ServiceTrust = {}): Route {
  return route({
    name: 'services',
    method: 'GET',
    path: '/v1/services',
    summary: 'The services and their instances. It fails rather than give an unconfirmed answer',
    query: z.strictObject({
      ...selection,
      owner: peerId.optional().describe("Whose namespace. By default the daemon's --service-owner, if it has one."),
      signer: repeated(peerId)
        .describe("Only instances that these peers signed, or with members, any member. By default the daemon's."),
      timeoutMs: schemas.timeoutParameter
    }),
    reply: {
      type: JSON_TYPE,
      schema: z.object({ owner: peerId.optional(), signers: signers.optional(), services: z.array(service) })
    },
    async handle ({ query: { name, tag, owner, signer, timeoutMs }, signal }) {
      // The daemon's list of signers is meant for its own namespace.
      const isOwnNamespace = owner == null || owner === trust.owner
      const usual = isOwnNamespace ? trust.signers : undefined
      const trusted = { owner: owner ?? trust.owner, signers: signersIn(signer) ?? usual }
      return { ...trusted, services: await find(store, name, { ...trusted, tags: tagsIn(tag), timeoutMs, signal }) }
    }
  })
}

function targetGroupOf (name: string, instance: Instance): z.infer<typeof targetGroup> {
  const { id, tags, meta, signer } = instance
  const fields = Object.entries(meta)
    .map(([field, value]) => [`__meta_drs_meta_${field.replace(/\W/g, '_')}`, metaText(value)])
  const labels = {
    __meta_drs_service: name,
    __meta_drs_id: id,
    // With a comma at each end too, so that a pattern for one tag need not care where it stands.
    __meta_drs_tags: `,${tags.join()},`,
    __meta_drs_signer: signer.toString(),
    ...Object.fromEntries(fields)
  }
  return { targets: [endpointOf(instance)], labels }
}

/** When it fails, Prometheus keeps the targets that it had. */
export function httpSdRoute (store: Drs, trust?: ServiceTrust): Route {
  let underWay = 0
  return route({
    name: 'httpSd',
    method: 'GET',
    path: '/v1/http_sd',
    summary: "The instances that the daemon trusts, as targets for Prometheus's http_sd_configs",
    query: z.strictObject(selection),
    reply: { type: JSON_TYPE, schema: z.array(targetGroup) },
    async handle ({ query: { name, tag }, signal }) {
      if (trust == null) {
        const fault = 'Anyone can register an instance, so the daemon must be told whom to trust'
        throw new DrsError('ERR_UNSUPPORTED', `${fault}; start it with --service-owner or --service-signers`)
      }
      if (underWay >= DISCOVERY.maxListings) throw new DrsError('ERR_BUSY', 'Too many lists are being made; try again')
      underWay++
      const services = await find(store, name, { ...trust, tags: tagsIn(tag), signal }).finally(() => underWay--)
      return services.flatMap(({ name, instances }) => instances.map(one => targetGroupOf(name, one)))
    }
  })
}
