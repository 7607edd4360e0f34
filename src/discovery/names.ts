// Reads of services that are made once, and not kept current.
import PQueue from 'p-queue'
import { compareText } from '../common/bytes.js'
import { DISCOVERY } from '../common/defaults.js'
import { DrsError } from '../common/errors.js'
import { checkOptions, withoutBlanks } from '../common/options.js'
import { byId, hasTags, instanceIn, isTagList } from './instance.js'
import { isServiceName, keyOfService, keysOfNames, serviceNameOf } from './keys.js'
import { trusted } from './member-store.js'
import type { Instance, ListOptions, ReadableStore, Service } from './interface.js'
import type { Trusted } from './member-store.js'

export function checkReading (call: 'discover' | 'listServices', store: ReadableStore, options: ListOptions): void {
  if (typeof store?.watch !== 'function') {
    throw new DrsError('ERR_INVALID_ARGUMENT', `Give ${call} a store, such as node.services.drs`)
  }
  checkOptions(call, options)
  if (options.tags != null && !isTagList(options.tags)) {
    throw new DrsError('ERR_INVALID_ARGUMENT', 'tags must be a list of texts')
  }
}

/** Every service that has instances, in order of name. It fails rather than give an unconfirmed answer. */
export async function listServices (store: ReadableStore, options: ListOptions = {}): Promise<Service[]> {
  checkReading('listServices', store, options)
  const reads = (await namesIn(store, options)).map(name => async () => readService(store, name, options))
  const queue = new PQueue({ concurrency: DISCOVERY.readsInFlight })
  try {
    const services = await queue.addAll(reads)
    return services.filter(({ instances }) => instances.length > 0)
  } finally {
    queue.clear()
  }
}

/** It fails rather than give an unconfirmed answer. */
export async function readService (source: ReadableStore, given: string, options: ListOptions): Promise<Service> {
  const { owner, signal, tags, timeoutMs } = options
  const name = serviceNameOf(given)
  const { store, signers } = trusted(source, options.signers)
  const reading = withoutBlanks({ strict: true, signal, signers, timeoutMs })
  const records = await store.get(keyOfService(name, owner), reading)
  const sound = records.map(record => instanceIn(record, name)).filter((found): found is Instance => 'port' in found)
  const instances = sound.filter(instance => hasTags(instance, tags)).sort(byId)
  return { name, instances, malformed: records.length - sound.length }
}

/** They are only hints, which the reads of their instances bear out or not. */
async function namesIn (source: ReadableStore, options: ListOptions): Promise<string[]> {
  const { owner, signal, timeoutMs } = options
  const narrowed = trusted(source, options.signers)
  // Under an owner, delegates overwrite each other's entries, so an entry's signer says nothing.
  const { store, signers }: Trusted = owner == null ? narrowed : { store: source }
  const reading = withoutBlanks({ strict: true, signal, timeoutMs, signers })
  const entries = await Promise.all(keysOfNames(owner).map(async key => store.get(key, reading)))
  const names = new Set(entries.flat().map(({ id }) => id).filter(isServiceName).map(serviceNameOf))
  if (names.size > DISCOVERY.maxNames) {
    const fault = `There are ${names.size} names of services, and at most ${DISCOVERY.maxNames} are listed at once`
    throw new DrsError('ERR_KEY_FULL', `${fault}; ask for a service by its name`)
  }
  return [...names].sort(compareText)
}
