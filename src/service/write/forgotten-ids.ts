import { cacheOf } from '../../common/cache.js'
import type { Advice } from '../../common/advice.js'
import type { RecordKey } from '../../record/key.js'

const REMEMBERED_KEYS = 1_024
const WITHOUT_ID: Advice = {
  message: "This record has no id, so it replaces none of this signer's that have one; to replace one, give its id",
  code: 'slot'
}

/** Notices an update that lacks its id. It goes by this node's recent writes, since a read would slow every write. */
export class ForgottenIds {
  /** Whether each of a signer's writes under a key has had an id, from the first that had one. */
  private readonly haveIds = cacheOf<string, boolean>(REMEMBERED_KEYS)

  /** Call it for each publication. It gives advice only once for a signer and key. */
  note ({ position }: RecordKey, signer: string, id = ''): Advice | undefined {
    const name = position + signer
    const haveIds = this.haveIds.get(name)
    if (id !== '' && haveIds == null) this.haveIds.set(name, true)
    if (id !== '' || haveIds !== true) return undefined
    this.haveIds.set(name, false)
    return WITHOUT_ID
  }
}
