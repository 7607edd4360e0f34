import type { Authority } from './authority.js'
import type { Cluster } from './cluster.js'
import type { Mix } from './mix.js'
import type { Slots } from './slots.js'
import type { Links } from './world/links.js'
import type { VirtualTime } from './world/time.js'
import type { Checker } from '../checker/checker.js'
import type { Journal } from '../checker/journal.js'

/** What the parts of one run share. */
export interface Scene {
  mix: Mix
  time: VirtualTime
  links: Links
  authority: Authority
  cluster: Cluster
  slots: Slots
  journal: Journal
  checker: Checker
}
