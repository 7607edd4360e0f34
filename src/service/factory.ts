import { warnOfBlankOptions } from '../common/blank-options.js'
import { withInherited } from '../common/inherited-options.js'
import { hostOf } from '../network/libp2p/host.js'
import { DrsService } from './service.js'
import { forPrivateNetwork, resolveSettings, SERVICE_OPTIONS } from './settings.js'
import type { Drs, DrsInit } from './interface.js'
import type { DrsComponents } from '../network/libp2p/host.js'

/** The record store as a libp2p service. The node also needs identify and a kad-dht. */
export function drs (init: DrsInit = {}): (components: DrsComponents) => Drs {
  const given = withInherited(init, SERVICE_OPTIONS)
  const settings = resolveSettings(given)
  warnOfBlankOptions(given)
  return components => {
    const host = hostOf(components, settings)
    return new DrsService(host, host.isPrivate === true ? resolveSettings(forPrivateNetwork(given)) : settings)
  }
}
