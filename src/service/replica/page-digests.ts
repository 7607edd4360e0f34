import { cacheOf } from '../../common/cache.js'
import { STORE } from '../../common/defaults.js'
import { deadlineOf, isLiveEntry } from '../../store/layout.js'
import type { RequestOf } from '../../network/wire/requests.js'
import type { Slot } from '../../record/verified.js'
import type { CommitListener, EntryChange } from '../../store/committer.js'
import type { Entry } from '../../store/layout.js'

/** The answer of a replica that does not send the page. */
export interface PageDigest {
  digest: string
  last?: Slot
  partial?: true
}

interface Page {
  entries: Entry[]
  bytes: number
}

interface Known {
  answer: PageDigest
  /** What the page itself would take. */
  bytes: number
  /** It holds from this time, and until the first of its entries runs out. */
  since: number
  until: number
}

const nameOf = ({ after = '', dead }: RequestOf<'fetch'>): string => `${after}/${dead}`

/** The digests of one key's pages. Any change to the key discards it, with whatever is added to it afterwards. */
class KeyDigests {
  private readonly pages = new Map<string, Known>()

  answerTo (request: RequestOf<'fetch'>, now: number): PageDigest | undefined {
    const known = this.pages.get(nameOf(request))
    if (known == null || known.bytes <= (request.most ?? Infinity)) return undefined
    // A digest counts a record as live only with a whole millisecond left.
    return now >= known.since && now + 1 < known.until ? known.answer : undefined
  }

  remember (request: RequestOf<'fetch'>, answer: PageDigest, page: Page, now: number): void {
    if (this.pages.size >= STORE.digestsPerKey) this.pages.clear()
    const ends = page.entries.map(entry => isLiveEntry(entry, now) ? entry.liveUntil : deadlineOf(entry))
    this.pages.set(nameOf(request), { answer, bytes: page.bytes, since: now, until: Math.min(...ends) })
  }
}

/** Lets a replica vouch for the pages of a large key that has not changed, without scanning them for each reader. */
export class PageDigests implements CommitListener {
  private readonly keys = cacheOf<string, KeyDigests>(STORE.keysWithDigests)

  /** Call it before the page is read, so that a change in the meantime is not missed. */
  of (position: string): KeyDigests {
    let digests = this.keys.get(position)
    if (digests == null) this.keys.set(position, digests = new KeyDigests())
    return digests
  }

  committed (changes: EntryChange[]): void {
    for (const { position } of changes) this.keys.delete(position)
  }

  failed (): void {
    this.keys.clear()
  }
}
