// Bugs that are put into the built service for a moment, to show that each of the simulator's checks can fail.
import { mock } from 'node:test'
import { DrsError } from '../../dist/common/errors.js'
import { Expulsions } from '../../dist/network/members/expulsions.js'
import { Gate } from '../../dist/network/members/gate.js'
import { Winners } from '../../dist/service/read/winners.js'
import { Reservations } from '../../dist/service/replica/reservations.js'
import { Revocations } from '../../dist/service/revoke/revocations.js'
import { DrsService } from '../../dist/service/service.js'
import { HandOff } from '../../dist/service/upkeep/hand-off.js'
import { Repair } from '../../dist/service/upkeep/repair.js'
import { ZoneExchange } from '../../dist/service/upkeep/zone-exchange.js'
import { Feeds } from '../../dist/service/watch/feeds.js'
import { LiveSlots } from '../../dist/service/watch/live-slots.js'
import { Pins } from '../../dist/service/watch/pins.js'
import { KeepAlive } from '../../dist/service/write/keep-alive.js'
import { LevelTable } from '../../dist/store/level-table.js'
import type { MixOptions } from './mix.js'
import type { Copy } from '../../dist/service/items.js'
import type { Write } from '../../dist/store/table.js'

export interface PlantedBug {
  what: string
  /** The kinds of violation that it must cause. */
  kinds: string[]
  /** A mix that brings it out. */
  mix: MixOptions
  plant(): void
}

const QUIET: MixOptions = { nodes: 4, faults: [] }
const GROWING: MixOptions = { nodes: 6, faults: ['join'] }
const nothing = (): void => {}

export const PLANTED_BUGS: PlantedBug[] = [
  {
    what: 'revocations are ignored',
    kinds: ['revoked-returned', 'revoked-accepted'],
    mix: { nodes: 4, faults: ['revoke'] },
    plant: () => mock.method(Revocations.prototype, 'note', nothing)
  },
  {
    what: 'batches are not synced',
    kinds: ['lost'],
    mix: { nodes: 1, faults: ['crash'] },
    plant: () => mock.method(LevelTable.prototype, 'write', async function (this: LevelTable, writes: Write[]) {
      const batch = this['db'].batch()
      for (const [key, value] of writes) {
        if (value == null) batch.del(key)
        else batch.put(key, value)
      }
      await batch.write()
    })
  },
  {
    what: 'a replica grants every reservation',
    kinds: ['two-winners'],
    mix: QUIET,
    plant () {
      mock.method(Reservations.prototype, 'reserve', () => true)
      mock.method(Reservations.prototype, 'commit', async (...args: Array<() => unknown>) => args[3]())
    }
  },
  {
    what: 'ifVersion is ignored',
    kinds: ['false-condition'],
    mix: QUIET,
    plant () {
      const { publish } = DrsService.prototype
      mock.method(DrsService.prototype, 'publish', async function (this: DrsService, key: string, value, options) {
        return publish.call(this, key, value, { ...options, ifVersion: undefined })
      })
    }
  },
  {
    what: 'a node answers a read as it did the first time',
    kinds: ['stale-read', 'deleted-returned', 'false-empty'],
    mix: QUIET,
    plant () {
      const { get } = DrsService.prototype
      const answers = new WeakMap<DrsService, Map<unknown, ReturnType<typeof get>>>()
      mock.method(DrsService.prototype, 'get', async function (this: DrsService, ...args: Parameters<typeof get>) {
        const byKey = answers.get(this) ?? new Map()
        answers.set(this, byKey.set(args[0], byKey.get(args[0]) ?? get.apply(this, args)))
        return byKey.get(args[0])
      })
    }
  },
  {
    what: 'a read ignores strict',
    kinds: ['not-strict'],
    mix: { nodes: 4, faults: ['partition'] },
    plant () {
      const { get } = DrsService.prototype
      mock.method(DrsService.prototype, 'get', async function (this: DrsService, key: string, options) {
        return get.call(this, key, { ...options, strict: false })
      })
    }
  },
  {
    what: 'a query forgets its filters',
    kinds: ['phantom'],
    mix: QUIET,
    plant () {
      const { query } = DrsService.prototype
      mock.method(DrsService.prototype, 'query', function (this: DrsService, key: string) {
        return query.call(this, key, {})
      })
    }
  },
  {
    what: 'a query never returns',
    kinds: ['hung'],
    mix: QUIET,
    plant: () => mock.method(DrsService.prototype, 'query', async function* () { yield await new Promise(nothing) })
  },
  {
    what: 'a node never finishes stopping',
    kinds: ['hung'],
    mix: { nodes: 2, faults: ['restart'] },
    plant: () => mock.method(DrsService.prototype, 'stop', async () => new Promise(nothing))
  },
  {
    what: 'a node throws as it stops',
    kinds: ['bug'],
    mix: { nodes: 2, faults: ['restart'] },
    plant: () => mock.method(DrsService.prototype, 'stop', async () => { throw new Error('planted') })
  },
  {
    what: 'every read fails',
    kinds: ['unreadable'],
    mix: QUIET,
    plant: () => mock.method(DrsService.prototype, 'get', async () => { throw new DrsError('ERR_TIMEOUT', 'planted') })
  },
  {
    what: 'a replica grants no reservation',
    kinds: ['unwritable'],
    mix: QUIET,
    plant: () => mock.method(Reservations.prototype, 'reserve', () => false)
  },
  {
    what: 'a watch ends at once',
    kinds: ['watch-behind'],
    mix: QUIET,
    plant: () => mock.method(DrsService.prototype, 'watch', async function* () {})
  },
  {
    what: 'repair never starts',
    kinds: ['weak'],
    mix: { nodes: 4, faults: ['restart'] },
    plant: () => mock.method(Repair.prototype, 'start', nothing)
  },
  {
    what: 'hand-off never starts',
    kinds: ['stray'],
    mix: GROWING,
    plant: () => mock.method(HandOff.prototype, 'start', nothing)
  },
  {
    what: 'no record moves to a newcomer',
    kinds: ['stranded'],
    mix: { nodes: 3, faults: ['scale-out'] },
    plant () {
      mock.method(Repair.prototype, 'start', nothing)
      mock.method(HandOff.prototype, 'start', nothing)
      mock.method(ZoneExchange.prototype, 'pullAll', async () => {})
    }
  },
  {
    what: 'the last record to arrive wins',
    kinds: ['watch-went-back'],
    mix: { nodes: 4, faults: ['delay'] },
    plant: () => mock.method(Winners.prototype, 'add', function (this: Winners, copy?: Copy) {
      if (copy != null) this['bySlot'].set(copy.record.slot, copy)
    })
  },
  {
    what: 'a followed key hears of no deletion',
    kinds: ['watch-behind'],
    mix: QUIET,
    plant () {
      const { offer } = LiveSlots.prototype
      mock.method(LiveSlots.prototype, 'offer', function (this: LiveSlots, copy: Copy) {
        if (!copy.record.isTombstone) offer.call(this, copy)
      })
    }
  },
  {
    what: 'a pin keeps nothing',
    kinds: ['pin-behind'],
    mix: QUIET,
    plant: () => mock.method(Pins.prototype, 'pin', async () => 0)
  },
  {
    what: 'strangers are admitted',
    kinds: ['intruder', 'false-empty'],
    mix: { ...QUIET, strangers: 8 },
    plant: () => mock.method(Gate.prototype, 'admits', () => true)
  },
  {
    what: 'expulsions are not passed on',
    kinds: ['unheard'],
    mix: { nodes: 4, faults: ['expulsion'] },
    plant: () => mock.method(Expulsions.prototype, 'takeAll', async () => false)
  },
  {
    what: 'nothing is renewed',
    kinds: ['lapsed'],
    mix: QUIET,
    plant: () => mock.method(KeepAlive.prototype, 'start', nothing)
  },
  {
    what: 'a watch that has ended goes on following its key',
    kinds: ['not-idle'],
    mix: QUIET,
    plant: () => mock.method(Feeds.prototype, 'unfollow', nothing)
  }
]

export function removePlantedBugs (): void {
  mock.reset()
}
