// `signers: 'members'`: the store as it would be if only members had written to it.
import { systemClock } from '../common/clock.js'
import { DISCOVERY } from '../common/defaults.js'
import { DrsError } from '../common/errors.js'
import { MemberCheck, claimOf } from './member-check.js'
import { slotNameOf } from './roll.js'
import type { ReadableStore, Trust } from './interface.js'
import type { Claim, MemberSource } from './member-check.js'
import type { Clock } from '../common/clock.js'
import type { DrsRecord } from '../record/result.js'
import type { WatchEvent } from '../service/interface.js'

/** Where to read, and the `signers` to read with. */
export interface Trusted {
  store: ReadableStore
  signers?: Exclude<Trust['signers'], 'members'>
}

interface Held {
  record: DrsRecord
  claim: Claim
  isShown: boolean
}

export function trusted (store: ReadableStore, signers: Trust['signers'], clock = systemClock): Trusted {
  if (signers !== 'members') return { store, signers }
  const source = memberSourceOf(store)
  const get: ReadableStore['get'] = async (key, options) => {
    const check = new MemberCheck(source, clock)
    const records: DrsRecord[] = []
    for (const record of await store.get(key, options)) {
      if (await check.isMember(claimOf(record))) records.push(record)
    }
    return records
  }
  const watch: ReadableStore['watch'] = (key, options) =>
    ofMembers(store.watch(key, options), new MemberCheck(source, clock), clock)
  return { store: { get, watch } }
}

/** Refuses a store that knows no members. Whether its node has an authority cannot change, so it is asked once. */
const sources = new WeakSet<object>()

function memberSourceOf (store: ReadableStore & Partial<MemberSource>): MemberSource {
  if (sources.has(store)) return store as MemberSource
  if (store.isMember == null || store.status == null) {
    throw new DrsError('ERR_UNSUPPORTED', "Only a node can tell who is a member; give a node's store, or list signers")
  }
  if (store.status().membership == null) {
    const fault = 'This node has no authority, and so knows no members to trust'
    throw new DrsError('ERR_UNSUPPORTED', `${fault}; start it with the authority's peer ID, or list the signers`)
  }
  sources.add(store)
  return store as MemberSource
}

/** No event tells that a signer was expelled or that its certificate has ended, so all are reviewed at intervals. */
async function* ofMembers (
  events: AsyncIterable<WatchEvent>,
  check: MemberCheck,
  clock: Clock
): AsyncGenerator<WatchEvent> {
  const slots = new Map<string, Held>()
  const review = async function* (held: Held, event?: WatchEvent): AsyncGenerator<WatchEvent> {
    const { record, claim, isShown: wasShown } = held
    held.isShown = await check.isMember(claim)
    if (held.isShown !== wasShown) yield { type: held.isShown ? 'add' : 'unmatch', record }
    else if (held.isShown && event != null) yield event
  }
  for await (const event of withTicks(events, clock)) {
    if (event == null) {
      for (const held of slots.values()) yield* review(held)
      continue
    }
    const { record, type } = event
    const slot = slotNameOf(record)
    const isShown = slots.get(slot)?.isShown === true
    if (type === 'add' || type === 'update') {
      const held = { record, claim: claimOf(record), isShown }
      slots.set(slot, held)
      yield* review(held, event)
    } else {
      slots.delete(slot)
      if (isShown) yield event
    }
  }
}

/** Adds `undefined` at intervals. It never reads ahead, since a watch tells of catching up when it is read on. */
async function* withTicks<T> (items: AsyncIterable<T>, clock: Clock): AsyncGenerator<T | undefined> {
  const iterator = items[Symbol.asyncIterator]()
  let wake = (): void => {}
  let isDue = false
  const plan = (): (() => void) => clock.after(DISCOVERY.memberReviewMs, () => {
    isDue = true
    wake()
  })
  let cancel = plan()
  try {
    for (;;) {
      const next = iterator.next()
      const progress = { hasSettled: false }
      const onSettled = (): void => {
        progress.hasSettled = true
        wake()
      }
      // A race in a loop would pile up reactions on a watch that stays quiet.
      next.then(onSettled, onSettled)
      while (!progress.hasSettled) {
        if (!isDue) await new Promise<void>(resolve => { wake = resolve })
        if (!isDue) continue
        isDue = false
        yield undefined
        cancel = plan()
      }
      const { done, value } = await next
      if (done === true) return
      yield value
    }
  } finally {
    cancel()
    // It may wait for its signal, which the caller aborts.
    iterator.return?.().catch(() => {})
  }
}
