// Trials in which nodes die, freeze, return and are replaced.
import { ok } from 'node:assert'
import { cp, rename, rm } from 'node:fs/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { DEFAULT_REPLICAS } from '../../src/common/defaults.js'
import { DEFAULT_LIMITS } from '../../src/common/limits.js'
import { formatKey } from '../../src/record/key.js'
import { figure, percentile, range, timeEach, timeMs } from '../support/figures.js'
import { nearestFirst } from '../support/placement.js'
import { eventually } from '../support/trial.js'
import { holdingsOf, seenBy } from './history.js'
import { tallyOf, workersOf } from './owners.js'
import { meanwhile } from './stage.js'
import type { Member } from './cluster.js'
import type { Stage, Trial } from './stage.js'

const DEADLINE_MS = 10_000
// The last node to die keeps its place for the away time, and only then does its successor's minute begin.
const HEALING_MS = DEFAULT_LIMITS.awayMs + 60_000

/** Writes through a client that then goes for good, so that nothing is republished. */
async function seed ({ cluster, history }: Stage, records: number, replicas: number): Promise<void> {
  const author = await cluster.add({ flags: ['--client'] })
  await timeEach(records, 8, async index => history.write(author, `key ${index}`))
  await timeEach(records / 10, 8, async index => history.write(author, `key ${index}`, 'delete'))
  await eventually(async () => history.expectFullStrength(cluster.members.filter(member => member !== author), replicas))
  await cluster.kill(author)
}

/** `pace` waits between replacements. Without it, each old node dies the moment that its successor is ready. */
export function replaceAll (size: number, records: number, replicas: number, pace?: (stage: Stage) => Promise<unknown>): Trial {
  return {
    flags: replicas === DEFAULT_REPLICAS ? [] : ['--replicas', `${replicas}`],
    async run (stage) {
      const { cluster, history, random } = stage
      await cluster.grow(size)
      await seed(stage, records, replicas)
      const churnMs = await timeMs(async () => {
        for (const original of random.some(cluster.members, size)) {
          await pace?.(stage)
          await cluster.add()
          await cluster.kill(original)
          history.noteFault('replaced', original)
          // With two copies one death is a lost majority, which only an operator can end in good time.
          if (replicas === 2) await cluster.forgetTheDead()
        }
      })
      const lastChange = performance.now()
      await history.audit(cluster.members, random.some(history.keys, Math.min(50, records)))
      await eventually(async () => history.expectFullStrength(cluster.members, replicas), HEALING_MS - (performance.now() - lastChange))
      const healedMs = performance.now() - lastChange
      await history.audit(cluster.members)
      return `${size} nodes replaced in ${figure(churnMs / 1_000)} s; none of ${records} lost or returned; full strength ${figure(healedMs / 1_000)} s after the last change`
    }
  }
}

export const killThird: Trial = {
  async run (stage) {
    const { cluster, history, random } = stage
    await cluster.grow(24)
    await seed(stage, 1_000, DEFAULT_REPLICAS)
    const victims = random.some(cluster.members, 8)
    const surviving = [...(await holdingsOf(cluster.members.filter(member => !victims.includes(member)))).values()]
    const keys = history.keys.filter(key => surviving.some(held => held.has(formatKey(key))))
    await cluster.kill(...victims)
    const auditMs = await timeMs(async () => history.audit(cluster.members, keys))
    return `8 of 24 killed; all ${keys.length} records with a surviving copy were read at the first attempt, in ${figure(auditMs / 1_000)} s`
  }
}

export const freezeQuarter: Trial = {
  async run ({ cluster, history, random }) {
    await cluster.grow(24)
    for (const member of random.some(cluster.members, 6)) cluster.setFrozen(member, true)
    const users = random.some(cluster.awake, 6)
    const hasMajority = (key: string): boolean =>
      nearestFirst(key, cluster.members).slice(0, DEFAULT_REPLICAS).filter(({ isFrozen }) => !isFrozen).length > DEFAULT_REPLICAS / 2
    // Where half of the owners are frozen, a read waits for them, as it should.
    const measure = async (name: string, count: number): Promise<number[][]> => {
      const keys = range(20 * count).map(index => `${name} ${index}`).filter(hasMajority)
      return [
        await timeEach(count, 2, async index => history.write(users[index % users.length], keys[index])),
        await timeEach(count, 2, async index => history.read(users[(index + 1) % users.length], keys[index]))
      ]
    }
    const first = (await measure('first', 60)).flat()
    const [puts, gets] = await measure('later', 600)
    const [putMs, getMs, longestMs] = [percentile(puts, 0.95), percentile(gets, 0.95), Math.max(...first, ...puts, ...gets)]
    const report = `6 of 24 frozen; p95 put ${figure(putMs)} ms, get ${figure(getMs)} ms; the longest, first contact included, ${figure(longestMs)} ms; ${history.counts.unacknowledged} writes failed`
    ok(putMs < 1_000 && getMs < 1_000 && longestMs < DEADLINE_MS && history.counts.unacknowledged === 0, report)
    await history.audit(users)
    return report
  }
}

export const oldDisk: Trial = {
  flags: ['--replicas', '3'],
  async run ({ cluster, history }) {
    await cluster.grow(5)
    const keys = range(200).map(index => `key ${index}`)
    let holder = cluster.members[0]
    // It is the author too, so its old disk also tells it to put the old records again.
    await timeEach(keys.length, 8, async index => history.write(holder, keys[index]))
    await cluster.kill(holder)
    await cp(holder.directory, `${holder.directory}.old`, { recursive: true })
    holder = await cluster.restart(holder)
    await timeEach(keys.length, 8, async index => history.write(cluster.members[index % 5], keys[index], index % 2 === 0 ? 'put' : 'delete'))
    await eventually(async () => history.expectFullStrength(cluster.members, 3))

    await cluster.kill(holder)
    await rm(holder.directory, { recursive: true })
    await rename(`${holder.directory}.old`, holder.directory)
    holder = await cluster.restart(holder)
    const unread = keys.slice(100).filter(key => nearestFirst(key, cluster.members).slice(0, 3).includes(holder))
    await history.audit([holder], keys.slice(0, 100))
    await eventually(async () => ok((await Promise.all(unread.map(async key => seenBy(holder, key, true)))).every(held => held?.place !== 0)), 60_000)
    await eventually(async () => history.expectFullStrength(cluster.members, 3), 60_000)
    await history.audit(cluster.members)
    return `no read showed its old records, and repair alone updated the ${unread.length} that nobody read`
  }
}

/** What a daemon makes of itself and of its peers. */
async function viewOf ({ client, peerId }: Member): Promise<string> {
  const [{ mode }, peers] = await Promise.all([client.status(), client.peers()])
  return `${peerId} is a ${mode}, and knows ${JSON.stringify(peers)}`
}

/** A workload of puts, deletes and gets, under one seeded fault after another. */
export function mixed (size: number, faults: number): Trial {
  return {
    flags: ['--replicas', '3'],
    async run (stage) {
      const { cluster, history, random } = stage
      await cluster.grow(size)
      const settled = async (): Promise<unknown> => eventually(async () => {
        const statuses = await Promise.all(cluster.members.map(async ({ client }) => client.status()))
        if (statuses.every(({ peers }) => peers === size - 1)) return
        throw new Error(['The daemons have not all met:', ...await Promise.all(cluster.members.map(viewOf))].join('\n'))
      })
      const FAULTS: Record<string, (victim: Member) => Promise<unknown>> = {
        crash: async victim => cluster.kill(victim).then(async () => cluster.restart(victim)),
        replace: async victim => cluster.kill(victim).then(async () => cluster.add()).then(async () => cluster.forgetTheDead()),
        async freeze (victim) {
          cluster.setFrozen(victim, true)
          await sleep(1_000 + random.below(5_000))
          cluster.setFrozen(victim, false)
        }
      }
      await meanwhile(workersOf(stage, () => cluster.awake), async () => {
        const names = Object.keys(FAULTS)
        for (const name of range(faults).map(index => index < names.length ? names[index] : random.pick(names))) {
          const victim = random.pick(cluster.members)
          history.noteFault(name, victim)
          await FAULTS[name](victim)
          await settled()
        }
      })
      await eventually(async () => history.expectFullStrength(cluster.members, 3), 60_000)
      await history.audit(cluster.members)
      return `${faults} faults; ${tallyOf(stage)}`
    }
  }
}
