// Says where the time of a V8 CPU profile went, leaving out the time that the thread was idle.
import { sum } from '../support/figures.js'
import type { Profiler, Runtime } from 'node:inspector'

/** Shares of the busy time, from 0 to 1, by name. */
export type Shares = Map<string, number>

export interface Summary {
  kinds: Shares
  /** The time in each function itself. */
  own: Shares
  /** The time in each function and in all that it called. */
  total: Shares
}

const OTHER = 'our own code and all else'

/** A sample is of the first kind that matches its innermost frame, or else the frame around that, and so on. */
const KINDS: Array<[kind: string, frame: RegExp]> = [
  ['Ed25519', /record\/(ed25519|public-key)\.|crypto_sign\w+ sodium-native|@noble\/curves/],
  ['SHA-256', /^sha256Hex |^hash node:/],
  ['HTTP', /node:_http|fastify|find-my-way|zod\/|(dist|src)\/http\//],
  ['Noise, Yamux and sockets', /noise|yamux|node\/tuning|@libp2p\/(tcp|utils)|uint8arraylist|node:net|stream_base/],
  ['LevelDB', /-level\/|level-\w+\/|level-table/],
  ['dag-cbor, and the check that it is canonical', /cborg|dag-cbor|common\/cbor/],
  ['garbage collection, promises and the event loop', /^\((garbage collector|program)\)|^runMicrotasks|task_queues/],
  [OTHER, / (dist|src|scripts)\//]
]

export const KIND_NAMES = KINDS.map(([kind]) => kind)

function nameOf ({ functionName, url, lineNumber }: Runtime.CallFrame, caller = ''): string {
  // V8 names an add-on's code after whichever symbol it finds nearby, even one of another add-on.
  if (url === '' && / (sodium-native|classic-level)\//.test(caller)) return `native code of ${caller}`
  const name = functionName === '' ? '(anonymous)' : functionName
  if (url === '') return name
  const isPackage = url.includes('/node_modules/')
  const file = isPackage ? url.replace(/.*\/node_modules\//, '') : url.replace(/^file:.*\/(?=(dist|src|scripts)\/)/, '')
  return `${name} ${file}:${lineNumber + 1}`
}

export function summarise ({ nodes, samples = [] }: Profiler.Profile): Summary {
  const byId = new Map(nodes.map(node => [node.id, node]))
  const hits = new Map<number, number>()
  for (const id of samples) hits.set(id, (hits.get(id) ?? 0) + 1)
  const summary: Summary = { kinds: new Map(), own: new Map(), total: new Map() }
  const add = (shares: Shares, name: string, count: number): unknown => shares.set(name, (shares.get(name) ?? 0) + count)

  const visit = (id: number, callers: string[], callersKind: string): void => {
    const { callFrame, children = [] } = byId.get(id) as Profiler.ProfileNode
    const name = nameOf(callFrame, callers.at(-1))
    if (name === '(idle)') return
    const kind = KINDS.find(([, frame]) => frame.test(name))?.[0] ?? callersKind
    const stack = callers.includes(name) ? callers : [...callers, name]
    const count = hits.get(id) ?? 0
    add(summary.kinds, kind, count)
    add(summary.own, name, count)
    for (const frame of stack) add(summary.total, frame, count)
    for (const child of children) visit(child, stack, kind)
  }
  for (const id of nodes[0].children ?? []) visit(id, [], OTHER)

  const busy = sum([...summary.kinds.values()])
  for (const shares of [summary.kinds, summary.own, summary.total]) {
    for (const [name, count] of shares) shares.set(name, count / busy)
  }
  return summary
}
