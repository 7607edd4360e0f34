import '../common/polyfill.js'

export { listServices } from './names.js'
export { register } from './register.js'
export { discover } from './view.js'

export type {
  DiscoverOptions,
  Instance,
  InstanceInput,
  ListOptions,
  RegisterOptions,
  Registration,
  Service,
  ServiceView,
  Trust
} from './interface.js'
