import { deepEqual, equal, ok } from 'node:assert'
import { setTimeout as sleep } from 'node:timers/promises'
import { figure, range, timeEach, timeMs } from '../support/figures.js'
import { attempt, run } from '../support/run.js'
import { Skip, eventually } from '../support/trial.js'
import { seenBy } from './history.js'
import type { Trial } from './stage.js'

const SIDE = 6
const REPLICAS = 4
const KEYS = 200
// Long enough for every connection to be dropped, and for retries to have slowed to their steady pace.
const APART_MS = 45_000

// The sides run in different groups, by which the firewall tells the connections that cross from one to the other.
const inGroup = (group: number): string[] => ['setpriv', '--regid', `${group}`, '--clear-groups']
const firewall = async (rule: string): Promise<unknown> => run(['nft', '-f', '-'], {
  input: `flush ruleset
    table inet sides {
      chain output {
        type filter hook output priority 0
        meta skgid 1 tcp dport 4200-4299 ct mark set 1
        meta skgid 2 tcp dport 4100-4199 ct mark set 1
      }
      chain input {
        type filter hook input priority 0
        ${rule}
      }
    }\n`
})

/** Packets between the sides vanish without a word, as they do when a link fails. */
export const partition: Trial = {
  needsNamespace: true,
  flags: ['--replicas', `${REPLICAS}`],
  async run ({ cluster, history }) {
    if ((await attempt([...inGroup(1), 'true'])).status !== 0) throw new Skip('The partition trial needs root, to run daemons in two groups.')
    await firewall('')
    for (const index of range(2 * SIDE)) {
      const group = index % 2 + 1
      await cluster.add({ node: [...inGroup(group), process.execPath], flags: ['--listen', `/ip4/127.0.0.1/tcp/${4_000 + 100 * group + index}`] })
    }
    const sides = [0, 1].map(side => cluster.members.filter((_, index) => index % 2 === side))
    const peerCounts = async (): Promise<number[]> => Promise.all(cluster.members.map(async ({ client }) => (await client.status()).peers))
    await timeEach(KEYS, 8, async index => history.write(cluster.members[index % (2 * SIDE)], `key ${index}`))
    await eventually(async () => history.expectFullStrength(cluster.members, REPLICAS))

    await firewall('ct mark 1 drop')
    history.noteFault('partitioned')
    const apart = sleep(APART_MS)
    // Each side updates some keys and deletes others, and then both write the same ones, the later of which must win.
    await timeEach(KEYS, 8, async index => history.write(sides[index % 2][index % 5], `key ${index}`, index % 4 < 2 ? 'put' : 'delete'))
    await timeEach(KEYS / 2, 8, async index => history.write(sides[1 - index % 2][index % 5], `key ${index}`, index % 8 < 4 ? 'put' : 'delete'))
    equal(history.counts.unacknowledged, 0, 'Both sides must stay writable')
    await apart
    deepEqual(await peerCounts(), Array(2 * SIDE).fill(SIDE - 1))
    // From each store, since a read over the network rightly fails if all of the key's owners are on the other side.
    const held = await Promise.all(sides[1].map(async member => seenBy(member, `key ${KEYS - 4}`, true)))
    ok(held.every(sighting => sighting?.place !== 1), 'A write has crossed the partition')

    await firewall('')
    history.noteFault('healed')
    const healedMs = await timeMs(async () => eventually(async () => {
      deepEqual(await peerCounts(), Array(2 * SIDE).fill(2 * SIDE - 1))
      await history.expectFullStrength(cluster.members, REPLICAS)
    }))
    await history.audit(cluster.members)
    return `${SIDE} and ${SIDE} nodes, ${APART_MS / 1_000} s apart; every write was acknowledged; converged ${figure(healedMs / 1_000)} s after the link returned; no deleted record came back`
  }
}
