// Trials of who holds a key while nodes pause, restart and join.
import { equal, ok } from 'node:assert'
import { setTimeout as sleep } from 'node:timers/promises'
import { figure, range, sum, timeEach, timeMs } from '../support/figures.js'
import { Random } from '../support/random.js'
import { eventually } from '../support/trial.js'
import { meanwhile } from './stage.js'
import type { Member } from './cluster.js'
import type { Stage, Trial } from './stage.js'

const ABSENCE_MS = 20_000
const MISSED_WRITES = 100

/** Three callers that write, delete and read through whichever of `callers` are awake. */
export function workersOf ({ history, random }: Stage, callers: () => Member[]): Array<() => Promise<void>> {
  return range(3).map(worker => {
    const choices = new Random(`${random.below(2 ** 32)}`)
    return async () => {
      const key = `key ${worker}/${choices.below(40)}`
      await history.write(choices.pick(callers()), key, choices.below(5) === 0 ? 'delete' : 'put')
      await history.read(choices.pick(callers()), choices.pick([key, choices.pick(history.keys)]))
      // Leaves the daemons time for their own work on a small machine.
      await sleep(20)
    }
  })
}

export function tallyOf ({ history }: Stage): string {
  const { acknowledged, unacknowledged, reads, failedReads } = history.counts
  return `${acknowledged} writes acknowledged and ${unacknowledged} not; ${reads - failedReads} reads answered, none of them wrongly, and ${failedReads} not`
}

/** Up to all but two of the nodes pause together for a few seconds, which is often all of a key's owners. */
export function pauses (size: number, times: number): Trial {
  return {
    flags: ['--replicas', '3'],
    async run (stage) {
      const { cluster, history, random } = stage
      await cluster.grow(size)
      await meanwhile(workersOf(stage, () => cluster.awake), async () => {
        for (let round = 0; round < times; round++) {
          const victims = random.some(cluster.members, 1 + random.below(size - 2))
          history.noteFault(`${victims.length} paused`)
          for (const victim of victims) cluster.setFrozen(victim, true)
          await sleep(2_500 + random.below(3_500))
          for (const victim of victims) cluster.setFrozen(victim, false)
          await sleep(1_500)
        }
      })
      await eventually(async () => history.expectFullStrength(cluster.members, 3), 60_000)
      await history.audit(cluster.members)
      return `${times} pauses; ${tallyOf(stage)}`
    }
  }
}

export const scaleOut: Trial = {
  async run (stage) {
    const { cluster, history } = stage
    await cluster.grow(6)
    const callers = [...cluster.members]
    await timeEach(1_000, 8, async index => history.write(callers[index % callers.length], `old ${index}`))
    let grownMs = 0
    await meanwhile(workersOf(stage, () => callers), async () => {
      grownMs = await timeMs(async () => {
        // By sixes, since more daemons than that cannot start at once on a small machine.
        for (let wave = 0; wave < 3; wave++) await Promise.all(range(6).map(async () => cluster.add()))
        await eventually(async () => expectWholeZones(cluster.members), 180_000)
      })
    })
    // Only now: a caller whose own copy has been replaced owes the newer record for a moment.
    await eventually(async () => expectNothingOwed(cluster.members), 60_000)
    await eventually(async () => history.expectFullStrength(cluster.members, 8), 60_000)
    await history.audit(cluster.members)
    return `6 nodes grew to 24, and every zone had settled, in ${figure(grownMs / 1_000)} s; ${tallyOf(stage)}`
  }
}

async function expectWholeZones (members: Member[]): Promise<void> {
  for (const { client, peerId } of members) {
    const { mode, zones } = await client.status()
    ok(mode === 'server' && zones.short + zones.inDoubt === 0, `${peerId} is a ${mode} with ${JSON.stringify(zones)}`)
  }
}

async function expectNothingOwed (members: Member[]): Promise<void> {
  for (const { client, peerId } of members) {
    const { owed } = await client.status()
    equal(owed, 0, `${peerId} owes ${owed} records`)
  }
}

/** One node is away for 20 s, first paused and then stopped. Only what was written meanwhile may be copied. */
export const shortAbsence: Trial = {
  flags: ['--replicas', '3'],
  async run ({ cluster, history }) {
    await cluster.grow(5)
    const [absentee, ...rest] = [...cluster.members].reverse()
    await timeEach(2_000, 8, async index => history.write(rest[index % rest.length], `old ${index}`))
    const repairedBy = async (members: Member[]): Promise<number> =>
      sum(await Promise.all(members.map(async ({ client }) => (await client.status()).counters.recordsRepaired)))
    const settle = async (): Promise<unknown> => eventually(async () => {
      await history.expectFullStrength(cluster.members, 3)
      await expectWholeZones(cluster.members)
      await expectNothingOwed(cluster.members)
    })
    const writeMeanwhile = async (name: string): Promise<unknown> => Promise.all([
      sleep(ABSENCE_MS),
      timeEach(MISSED_WRITES, 2, async index => history.write(rest[index % rest.length], `${name} ${index}`))
    ])
    await settle()

    const beforePause = await repairedBy(cluster.members)
    cluster.setFrozen(absentee, true)
    await writeMeanwhile('paused')
    cluster.setFrozen(absentee, false)
    await settle()
    const afterPause = await repairedBy(cluster.members) - beforePause

    // The restarted node counts from nothing.
    const beforeRestart = await repairedBy(rest)
    await cluster.kill(absentee)
    await writeMeanwhile('stopped')
    await cluster.restart(absentee)
    await settle()
    const afterRestart = await repairedBy(cluster.members) - beforeRestart

    const report = `of 2,000 records and ${MISSED_WRITES} written meanwhile, a pause of 20 s moved ${afterPause} and a restart ${afterRestart}`
    ok(Math.max(afterPause, afterRestart) <= MISSED_WRITES, report)
    equal(history.counts.unacknowledged, 0)
    await history.audit(cluster.members)
    return report
  }
}
