import { appendFileSync } from 'node:fs'
import { formatKey } from '../../src/record/key.js'
import { Checker } from '../checker/checker.js'
import { Journal, storyOf } from '../checker/journal.js'
import { timeEach } from '../support/figures.js'
import { nearestFirst } from '../support/placement.js'
import { WRITER } from './cluster.js'
import type { Member } from './cluster.js'
import type { RecordReply } from '../../src/http/admin-types.js'
import type { Found } from '../checker/checker.js'
import type { Violation } from '../checker/journal.js'
import type { Sighting } from '../checker/slot-history.js'

export interface Client {
  peerId: string
  client: Pick<Member['client'], 'publish' | 'delete' | 'get'>
}

// Every write has the same signer and no id, so each key has one slot.
const SLOT = WRITER

/** The history shows that something acknowledged was lost, or that something replaced came back. */
export class BrokenPromise extends Error {
  constructor (readonly violations: Violation[]) {
    super(`${violations.length} violations, of which the first is:\n${storyOf(violations[0]).join('\n')}`)
  }
}

const nameOf = ({ peerId }: Client): string => peerId.slice(-6)
const codeOf = (error: unknown): string => (error as { code?: string }).code ?? 'ERR_UNCODED'

/** Makes calls on daemons, logs each, and has the checker judge what they were told. */
export class History {
  private readonly journal: Journal
  private readonly checker: Checker

  constructor (logFile: string) {
    const startedAt = performance.now()
    const clock = (): number => performance.now() - startedAt
    this.journal = new Journal(clock, line => appendFileSync(logFile, `${JSON.stringify(line)}\n`))
    this.checker = new Checker(this.journal)
  }

  get keys (): string[] {
    return this.checker.keys
  }

  get counts (): Checker['counts'] {
    return this.checker.counts
  }

  noteFault (what: string, victim?: Client): void {
    this.journal.noteFault(victim == null ? what : `${what}: ${nameOf(victim)}`)
  }

  /** Resolves with the error's code when it was not acknowledged. Such a write may take effect or not. */
  async write (through: Client, key: string, kind: 'put' | 'delete' = 'put', padding = 0): Promise<string | undefined> {
    const { client } = through
    const write = this.checker.startWrite({ key, slot: SLOT, by: nameOf(through), kind })
    const request = { key, signer: WRITER }
    const value = [write.place, 'x'.repeat(padding)]
    const [result] = await Promise.allSettled([kind === 'put' ? client.publish({ ...request, value }) : client.delete(request)])
    if (result.status === 'fulfilled') {
      this.checker.acknowledge(write, result.value)
      return undefined
    }
    // A version is the time of signing, and the daemons go by this machine's clock.
    this.checker.fail(write, codeOf(result.reason), Date.now())
    return codeOf(result.reason)
  }

  /** Resolves with whether it got an answer. */
  async read (through: Client, key: string): Promise<boolean> {
    const read = this.checker.startRead({ key, by: nameOf(through), call: 'get' })
    const [result] = await Promise.allSettled([seenBy(through, key)])
    if (result.status === 'rejected') {
      this.checker.failRead(read, codeOf(result.reason))
      return false
    }
    this.checker.endRead(read, result.value == null ? [] : [{ ...result.value, slot: SLOT }])
    return true
  }

  /** Reads each key through one of `clients`, and fails if anything so far was wrong. */
  async audit (clients: Client[], keys = this.keys): Promise<void> {
    const { journal } = this
    await timeEach(keys.length, 8, async index => {
      const [client, key] = [clients[index % clients.length], keys[index]]
      if (await this.read(client, key)) return
      journal.report({ kind: 'unreadable', key, slot: SLOT, message: `${nameOf(client)} cannot read it` })
    })
    if (journal.violations.length > 0) throw new BrokenPromise(journal.violations)
  }

  /** Fails unless each key's nearest members all hold what a read may show. */
  async expectFullStrength (members: Member[], replicas: number): Promise<void> {
    const { checker, keys } = this
    const holdings = await holdingsOf(members)
    const holds = (member: Member, key: string): boolean =>
      checker.allowsNow(checker.historyOf(key, SLOT), holdings.get(member)?.get(formatKey(key)))
    // Once the faults are over, an unconfirmed write must reach its owners like any other.
    this.checker.noteMended()
    const weak = keys.filter(key => !nearestFirst(key, members).slice(0, replicas).every(member => holds(member, key)))
    if (weak.length > 0) throw new Error(`${weak.length} of ${keys.length} keys are not on all of their replicas, such as ${weak[0]}`)
  }
}

function sightingOf ({ value, version, unconfirmed }: RecordReply): Omit<Found, 'slot'> {
  return { place: (value as number[])[0], version, unconfirmed }
}

/** A read that nothing judges. */
export async function seenBy ({ client }: Client, key: string, local = false): Promise<Sighting | undefined> {
  const sightings = []
  for await (const record of client.get(key, { local })) sightings.push(sightingOf(record))
  return sightings[0]
}

/** For each member, the write that it holds under each key, by the key's multihash. */
export async function holdingsOf (members: Member[]): Promise<Map<Member, Map<string, Sighting>>> {
  return new Map(await Promise.all(members.map(async member => {
    const held = new Map<string, Sighting>()
    for await (const record of member.client.list()) held.set(record.key, sightingOf(record))
    return [member, held] as const
  })))
}
