// The few slots that the workload writes, and how to tell them in an answer or on a disk.
import { createHash } from 'node:crypto'
import { range } from '../support/figures.js'
import { positionOfKey } from '../support/placement.js'
import type { Mix } from './mix.js'
import type { DrsRecord } from '../../dist/index.js'
import type { Found } from '../checker/checker.js'
import type { Random } from '../support/random.js'
import type { PrivateKey } from '@libp2p/interface'

export interface Slot {
  key: string
  /** Its signer's name and its id, as in `alice/a`. */
  name: string
  signer: PrivateKey
  id: string
  /** Where docs/storage.md puts its entry. */
  row: string
}

/** What each put carries. */
export interface Value {
  place: number
  tag: string
}

export const SIGNERS = ['alice', 'bob']
export const IDS = ['a', 'b']
export const TAGS = ['red', 'blue']

const halfHash = (data: Uint8Array | string): string => createHash('sha256').update(data).digest('hex').slice(0, 32)

export class Slots {
  readonly hot: Slot[]
  readonly cold: Slot[]
  readonly all: Slot[]
  private readonly signerNames: Map<string, string>

  /** `signers` are the keys of `SIGNERS`. Every node has both, so that any can write any slot. */
  constructor ({ hotKeys, coldKeys }: Mix, signers: PrivateKey[], random: Random) {
    const slotOf = (key: string, signerIndex: number, id: string): Slot => {
      const signer = signers[signerIndex]
      const row = `/drs/m/${positionOfKey(key)}/${halfHash(signer.publicKey.toMultihash().bytes)}${halfHash(id)}`
      return { key, name: `${SIGNERS[signerIndex]}/${id}`, signer, id, row }
    }
    // Keys differ from seed to seed, and so fall in other places.
    const salt = random.below(1_000)
    this.hot = range(hotKeys).flatMap(key =>
      range(SIGNERS.length).flatMap(signer => IDS.map(id => slotOf(`hot-${salt}-${key}`, signer, id))))
    this.cold = range(coldKeys).map(key => slotOf(`cold-${salt}-${key}`, 0, IDS[0]))
    this.all = [...this.hot, ...this.cold]
    this.signerNames = new Map(signers.map(({ publicKey }, index) => [publicKey.toString(), SIGNERS[index]]))
  }

  under (key: string): Slot[] {
    return this.all.filter(slot => slot.key === key)
  }

  named (key: string, name: string): Slot {
    return this.under(key).find(slot => slot.name === name) as Slot
  }

  /** A record of an answer, as the checker takes it. */
  foundOf (record: DrsRecord): Found {
    const { signer, id, value, version, unconfirmed } = record
    const slot = `${this.signerNames.get(signer.toString())}/${id}`
    return { slot, place: (value as Value).place, version, unconfirmed }
  }
}
