import type { Calls } from './calls.js'
import type { Copies } from './copies.js'
import type { Life, SimulatedNode } from './node.js'
import type { Scene } from './scene.js'
import type { Drs, WatchEvent } from '../../dist/index.js'
import type { Found } from '../checker/checker.js'
import type { Finding } from '../checker/journal.js'

/** One watch of a key. It judges each event, and knows what the watch's consumer now believes. */
export class Watcher {
  /** Resolves when the watch has ended, however it did. */
  readonly ended: Promise<void>
  private readonly view = new Map<string, Found>()
  /** The lowest version that each slot may show next. */
  private readonly floors = new Map<string, number>()
  /** The put that was shown last, in each slot that has been shown as deleted since. */
  private readonly deleted = new Map<string, number>()
  private events?: AsyncIterator<WatchEvent>
  private isCaughtUp = false
  private isStopping = false
  /** A later watch on a node knows all that the first has heard. */
  private readonly heardSince: number

  /** With `isFirst`, nothing else on the node follows the key, so the records that the watch starts with are a read. */
  constructor (
    private readonly scene: Scene,
    calls: Calls,
    readonly node: SimulatedNode,
    readonly key: string,
    isFirst: boolean
  ) {
    this.heardSince = isFirst ? scene.journal.now() : 0
    const life = node.life as Life
    const onEnd = (how: string): void => {
      const wasMeantTo = this.isStopping || node.life !== life || !life.isReady
      if (!wasMeantTo) scene.journal.report({ kind: 'watch-behind', key, message: `${node.name}'s watch ended ${how}` })
    }
    this.ended = node.call(async store => this.follow(store, isFirst))
      .then(() => onEnd('unasked'), error => onEnd(`with ${calls.codeOf(error)}`))
  }

  async stop (): Promise<void> {
    this.isStopping = true
    await this.node.call(async () => this.events?.return?.()).catch(() => {})
  }

  /** What is wrong with its view, for a network that has had time to mend. */
  faults (copies: Copies): Finding[] {
    const { key, node, scene: { checker, slots } } = this
    if (!this.isCaughtUp) return [{ kind: 'watch-behind', key, message: `${node.name}'s watch has not caught up` }]
    const show = (place: number | undefined): string => place == null ? 'nothing' : `#${place}`
    return slots.under(key).filter(slot => !copies.isAtEndOfLife(slot)).flatMap(slot => {
      const [seen, truth] = [this.view.get(slot.name)?.place, copies.visiblePlace(slot)]
      const { writes } = checker.historyOf(key, slot.name)
      const newest = copies.newest(slot)?.version ?? -1
      // It cannot go back from a record whose copies were all destroyed.
      const sawWhatIsGone = writes.some(({ isExcused, outcome }) => isExcused || outcome === 'unknown') &&
        (this.floors.get(slot.name) ?? -1) > newest
      // Nor from such a deletion, which it hears of without an event if the slot was empty.
      const heardWhatIsGone = seen == null && writes.some(({ kind, isExcused, startedAt, destroyedAt, version }) =>
        kind === 'delete' && isExcused && (destroyedAt ?? startedAt) > this.heardSince && version > newest)
      if (seen === truth || sawWhatIsGone || heardWhatIsGone || (seen == null && copies.isShutOut(slot))) return []
      const message = `${node.name}'s watch ends on ${show(seen)}, and the network on ${show(truth)}`
      return [{ kind: 'watch-behind', key, slot: slot.name, message, since: writes[truth ?? seen ?? 0].startedAt }]
    })
  }

  private async follow (store: Drs, isFirst: boolean): Promise<void> {
    const { checker } = this.scene
    const read = isFirst ? checker.startRead({ key: this.key, by: this.node.name, call: 'watch' }) : undefined
    let isWarned = false
    const onProgress = ({ type }: { type: string }): void => { isWarned ||= type === 'drs:unconfirmed' }
    const onCaughtUp = (): void => {
      this.isCaughtUp = true
      // A write that was passed on in doubt stays marked, but catching up vouches for all that has been shown.
      const shown = [...this.view.values()].map(found => ({ ...found, unconfirmed: false }))
      if (read != null) checker.endRead(read, shown, isWarned)
    }
    const events = this.events = store.watch(this.key, { onCaughtUp, onProgress })[Symbol.asyncIterator]()
    for (let next = await events.next(); next.done !== true; next = await events.next()) this.take(next.value)
  }

  private take ({ type, record }: WatchEvent): void {
    const { key, node, scene: { checker, journal, slots } } = this
    const found = slots.foundOf(record)
    const { slot, place, version } = found
    const { writes } = checker.historyOf(key, slot)
    journal.noteInPassing(`${node.name}: watch gave ${type} ${slot} #${place}`, key)
    const report = (kind: string, fault: string): void => {
      const message = `${node.name}'s watch gave ${type} #${place}, ${fault}`
      journal.report({ kind, key, slot, message, since: writes[place]?.startedAt })
    }

    if (type === 'add' || type === 'update') {
      checker.isGenuine({ key, by: node.name, call: 'watch' }, found)
      // Under clocks that differ, another put can have the very version of a deletion, and outrank it.
      const mayBeTie = this.deleted.has(slot) && this.deleted.get(slot) !== place
      const isOld = version + (mayBeTie ? 0.5 : 0) < (this.floors.get(slot) ?? 0)
      if (isOld) report('watch-went-back', 'which it had already shown to be replaced')
      this.deleted.delete(slot)
      this.view.set(slot, found)
      this.floors.set(slot, version)
      return
    }
    this.view.delete(slot)
    if (type === 'delete') {
      // The deletion has at least this version, and outranks this record.
      this.floors.set(slot, version + 0.5)
      this.deleted.set(slot, place)
    }
    const couldCause = type === 'delete'
      ? writes.some(write => write.kind === 'delete' && write.outcome !== 'refused' && write.version >= version)
      : writes.some(({ mayExpireAt = Infinity }) => mayExpireAt <= journal.now())
    if (!couldCause) report('false-empty', 'which no write accounts for')
  }
}
