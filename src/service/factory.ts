import { warnOfBlankOptions } from '../common/blank-options.js'
import { hostOf } from '../network/libp2p/host.js'
import { DrsService } from './service.js'
import { forPrivateNetwork, resolveSettings } from './settings.js'
import type { Drs, DrsInit } from './interface.js'
import type { DrsComponents } from '../network/libp2p/host.js'

/** The record store as a libp2p service. The node also needs identify and a kad-dht. */
export function drs (init: DrsInit = {}): (components: DrsComponents) => Drs {
  const settings = resolveSettings(init)
  warnOfBlankOptions(init)
  return components => {
    const host = hostOf(components, settings)
    return new DrsService(host, host.isPrivate === true ? resolveSettings(forPrivateNetwork(init)) : settings)
  }
}
