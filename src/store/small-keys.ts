import { LRUCache } from 'lru-cache'
import { compareText } from '../common/bytes.js'
import { STORE } from '../common/defaults.js'
import type { CommitListener, EntryChange } from './committer.js'
import type { Entry } from './layout.js'

/** All entries of the small keys that were last written or read, so that a digest of one reads nothing from disk. */
export class SmallKeys implements CommitListener {
  /** Grows with each commit, so that a reader can tell whether what it has read may be out of date. */
  version = 0
  private readonly known = new LRUCache<string, readonly Entry[]>({
    maxSize: STORE.rememberedEntries,
    sizeCalculation: entries => entries.reduce((size, { history }) => size + 1 + history.length, 0)
  })

  /** In slot order. */
  get (position: string): readonly Entry[] | undefined {
    return this.known.get(position)
  }

  /** `version` is the one from before the entries, and the key's header, were read. */
  remember (position: string, entries: readonly Entry[], version: number): void {
    if (version === this.version) this.set(position, entries)
  }

  committed (changes: EntryChange[]): void {
    this.version++
    for (const { position, slot, after, isFirst } of changes) {
      const others = isFirst === true ? [] : this.known.peek(position)?.filter(entry => entry.slot !== slot)
      if (others == null) continue
      this.set(position, after == null ? others : [...others, after].sort((a, b) => compareText(a.slot, b.slot)))
    }
  }

  failed (): void {
    this.version++
    this.known.clear()
  }

  private set (position: string, entries: readonly Entry[]): void {
    if (entries.length > 0 && entries.length <= STORE.slotsInHeader) this.known.set(position, entries)
    else this.known.delete(position)
  }
}
