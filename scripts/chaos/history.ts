import { appendFileSync } from 'node:fs'
import { formatKey } from '../../src/record/key.js'
import { timeEach } from '../support/figures.js'
import { nearestFirst } from '../support/placement.js'
import { WRITER } from './cluster.js'
import type { Member } from './cluster.js'

export interface Client {
  peerId: string
  client: Pick<Member['client'], 'publish' | 'delete' | 'get'>
}

interface Register {
  /** What each write did, in order. A put's value is its place here. */
  writes: Array<'put' | 'delete'>
  /** The place of the last write that must be visible. */
  acknowledged: number
}

/** The history shows that something acknowledged was lost, or that something replaced came back. */
export class Violation extends Error {}

/** Logs every write, acknowledgement and read, and judges each read. The writes to one key must not overlap. */
export class History {
  readonly violations: string[] = []
  readonly counts = { acknowledged: 0, unacknowledged: 0, reads: 0, failedReads: 0 }
  private readonly registers = new Map<string, Register>()

  constructor (private readonly logFile: string) {}

  get keys (): string[] {
    return [...this.registers.keys()]
  }

  note (event: string, details: object = {}): void {
    appendFileSync(this.logFile, `${JSON.stringify({ at: new Date().toISOString(), event, ...details })}\n`)
  }

  /** Resolves with the error's code when it was not acknowledged. Such a write may take effect or not. */
  async write ({ client, peerId }: Client, key: string, kind: 'put' | 'delete' = 'put', padding = 0): Promise<string | undefined> {
    const register = this.registers.get(key) ?? { writes: [], acknowledged: -1 }
    this.registers.set(key, register)
    const place = register.writes.push(kind) - 1
    const request = { key, signer: WRITER }
    try {
      const { version, replicas } = await (kind === 'put' ? client.publish({ ...request, value: [place, 'x'.repeat(padding)] }) : client.delete(request))
      register.acknowledged = place
      this.counts.acknowledged++
      this.note('acknowledged', { key, kind, place, version, replicas, through: peerId })
      return undefined
    } catch (error) {
      const { code = 'ERR_UNCODED' } = error as { code?: string }
      this.counts.unacknowledged++
      this.note('unacknowledged', { key, kind, place, code, through: peerId })
      return code
    }
  }

  /** A read must show the last write acknowledged before it began, or a later one. Resolves with whether it got an answer. */
  async read (through: Client, key: string): Promise<boolean> {
    const { acknowledged } = this.registers.get(key) as Register
    this.counts.reads++
    const place = await placeSeenBy(through, key).catch((error: Error) => error)
    this.note('read', { key, through: through.peerId, ...(place instanceof Error ? { error: place.message } : { place: place ?? null }) })
    if (place instanceof Error) {
      this.counts.failedReads++
      return false
    }
    if (!this.allows(key, place, acknowledged)) this.violations.push(place == null ? `lost: ${key}` : `went back: ${key} to write ${place} of ${acknowledged}`)
    return true
  }

  /** Reads each key through one of `clients`, and fails if anything so far was wrong. */
  async audit (clients: Client[], keys = this.keys): Promise<void> {
    await timeEach(keys.length, 8, async index => {
      if (!await this.read(clients[index % clients.length], keys[index])) this.violations.push(`unreadable: ${keys[index]}`)
    })
    if (this.violations.length > 0) throw new Violation(`${this.violations.length} violations, such as ${this.violations.slice(0, 3).join('; ')}`)
  }

  /** Fails unless each key's nearest members all hold what a read may show. */
  async expectFullStrength (members: Member[], replicas: number): Promise<void> {
    const holdings = await holdingsOf(members)
    const weak = this.keys.filter(key => nearestFirst(key, members).slice(0, replicas).some(member => !this.allows(key, holdings.get(member)?.get(formatKey(key)))))
    if (weak.length > 0) throw new Error(`${weak.length} of ${this.keys.length} keys are not on all of their replicas, such as ${weak[0]}`)
  }

  private allows (key: string, place: number | undefined, acknowledged?: number): boolean {
    const register = this.registers.get(key) as Register
    const least = acknowledged ?? register.acknowledged
    return place == null ? least < 0 || register.writes.includes('delete', least) : place >= least && register.writes[place] === 'put'
  }
}

export async function placeSeenBy ({ client }: Client, key: string, local = false): Promise<number | undefined> {
  const places = []
  for await (const { value } of client.get(key, { local })) places.push((value as number[])[0])
  return places[0]
}

/** For each member, the write that it holds under each key, by the key's multihash. */
export async function holdingsOf (members: Member[]): Promise<Map<Member, Map<string, number>>> {
  return new Map(await Promise.all(members.map(async member => {
    const held = new Map<string, number>()
    for await (const { key, value } of member.client.list()) held.set(key, (value as number[])[0])
    return [member, held] as const
  })))
}
