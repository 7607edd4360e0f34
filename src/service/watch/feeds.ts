import { readPush } from '../../network/wire/requests.js'
import { itemOf } from '../items.js'
import { Feed } from './feed.js'
import type { FeedParts, Follower } from './feed.js'
import type { Message } from '../../network/wire/message.js'
import type { RecordKey } from '../../record/key.js'
import type { EntryChange } from '../../store/committer.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'channels' | 'committer' | 'offenders' | 'onError'>, FeedParts {}

/** One feed for each key that is being followed, however many follow it. It passes each the news that concerns it. */
export class Feeds {
  private readonly byPosition = new Map<string, Feed>()

  constructor (private readonly parts: Parts) {
    const { book, channels, committer, offenders, revocations } = parts
    revocations.listeners.add(owner => this.byPosition.forEach(feed => feed.onWithdrawn(owner)))
    book.listeners.add(() => this.byPosition.forEach(feed => feed.onPeersChanged()))
    channels.listeners.add({
      onClosed: peer => this.byPosition.forEach(feed => feed.onClosed(peer)),
      onPush: (peer, message) => void this.onPush(message).catch(error => offenders.blame(peer, error))
    })
    committer.listeners.add({ committed: changes => changes.forEach(change => this.onOwnChange(change)) })
  }

  follow (key: RecordKey, follower: Follower): Feed {
    this.parts.signal.throwIfAborted()
    const feed = this.byPosition.get(key.position) ?? new Feed(this.parts, key)
    this.byPosition.set(key.position, feed)
    feed.followers.add(follower)
    return feed
  }

  unfollow (feed: Feed, follower: Follower): void {
    if (!feed.followers.delete(follower) || feed.followers.size > 0) return
    this.byPosition.delete(feed.key.position)
    feed.stop({ unsubscribe: true }).catch(this.parts.onError)
  }

  async stop (): Promise<void> {
    await Promise.all([...this.byPosition.values()].map(async feed => feed.stop({ unsubscribe: false })))
  }

  private async onPush (message: Message): Promise<void> {
    const change = readPush('changed', message)
    if (change != null) await this.byPosition.get(change.position)?.onItem(change.item)
  }

  private onOwnChange ({ position, after, packed }: EntryChange): void {
    const { clock, onError } = this.parts
    if (after == null || packed == null) return
    this.byPosition.get(position)?.onItem(itemOf(after, packed, clock.now())).catch(onError)
  }
}
