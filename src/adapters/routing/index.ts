import '../../common/polyfill.js'

export { drsDiscovery } from './discovery.js'
export { ipnsRouting } from './ipns.js'
export { drsRouting } from './router.js'

export type { DrsRoutingComponents } from '../../network/libp2p/app.js'
export type { DrsDiscoveryInit } from './discovery.js'
export type { IpnsRouting } from './ipns.js'
export type { DrsRoutingInit } from './router.js'
