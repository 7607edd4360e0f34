import { hashField } from '../../network/wire/message.js'
import { itemOf, readItem } from '../items.js'
import { Tracker } from './feed.js'
import type { Context } from '../context.js'
import type { Reader } from '../read/reader.js'
import type { Follower } from './feed.js'
import type { Message } from '../../network/wire/message.js'
import type { RecordKey } from '../../record/key.js'

/** One tracker for each key that is being followed, however many follow it. */
export class Trackers {
  private readonly byPosition = new Map<string, Tracker>()

  constructor (private readonly context: Context, private readonly reader: Reader) {
    const { clock, network, onError, store } = context
    network.book.listeners.add(() => this.byPosition.forEach(tracker => tracker.onPeersChanged()))
    network.listeners.add({
      onClosed: peer => this.byPosition.forEach(tracker => tracker.onClosed(peer)),
      onPush: (peer, message) => void this.onPush(message).catch(error => network.blame(peer, error))
    })
    store.committer.listeners.add({
      committed: changes => changes.forEach(({ position, after, packed }) => {
        if (after != null && packed != null) this.byPosition.get(position)?.onItem(itemOf(after, packed, clock.now())).catch(onError)
      })
    })
  }

  follow (key: RecordKey, follower: Follower): Tracker {
    this.context.signal.throwIfAborted()
    const tracker = this.byPosition.get(key.position) ?? new Tracker(this.context, this.reader, key)
    this.byPosition.set(key.position, tracker)
    tracker.followers.add(follower)
    return tracker
  }

  unfollow (tracker: Tracker, follower: Follower): void {
    if (!tracker.followers.delete(follower) || tracker.followers.size > 0) return
    this.byPosition.delete(tracker.key.position)
    tracker.stop(true).catch(this.context.onError)
  }

  async stop (): Promise<void> {
    await Promise.all([...this.byPosition.values()].map(async tracker => tracker.stop(false)))
  }

  private async onPush (message: Message): Promise<void> {
    if (message.op === 'changed') await this.byPosition.get(hashField(message.position, 'position'))?.onItem(readItem(message.item))
  }
}
