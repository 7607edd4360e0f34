// Options of a node that are present but blank, as from a variable that is not set.
import { warnOnce } from './warn.js'

/** Those whose default is a quite different node, which runs without complaint. */
const EFFECTS = {
  bootstrap: 'so this node may found a network of its own; if that is meant, give []',
  swarmKey: 'so any node can connect',
  allowSigners: 'so anyone may write',
  network: 'so this node is on the default network',
  directory: 'so this node has no data directory'
}

export function warnOfBlankOptions (options: object): void {
  for (const [name, value] of Object.entries(options)) {
    if (value != null || !Object.hasOwn(EFFECTS, name)) continue
    warnOnce(`${name} is ${String(value)}, ${EFFECTS[name as keyof typeof EFFECTS]}`)
  }
}
