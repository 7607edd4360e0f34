import '../../common/polyfill.js'

export { DrsError } from '../../common/errors.js'
export { generateKey, peerIdOfKey } from '../../record/generate-key.js'
export { createRecord } from '../../record/offline.js'
export { QuorumError } from '../../record/record-store.js'
export { createClient } from './client.js'

export type { Client, ClientGetOptions, ClientOptions, ClientPutOptions, ClientWatchOptions } from './interface.js'
