// The fault `revoke`: in each storm an owner revokes a grant, and its delegate goes on writing.
import { createGrant } from '../../dist/record/grant.js'
import { ignoreAdvice } from '../../dist/service/advice.js'
import { newKey } from './cluster.js'
import { MEND_MS } from './mix.js'
import { EPOCH, MINUTE, SECOND } from './world/time.js'
import type { Calls } from './calls.js'
import type { Storm } from './mix.js'
import type { Life, SimulatedNode } from './node.js'
import type { Scene } from './scene.js'
import type { Bundle, Drs, DrsRecord, Receipt, WatchEvent } from '../../dist/index.js'
import type { Random } from '../support/random.js'
import type { PrivateKey } from '@libp2p/interface'

const BOUND_MS = 5 * SECOND
const GRANT_MS = 24 * 60 * MINUTE
const RETRY_MS = 5 * SECOND
/** Before the revocation, only the owner writes `kept`, and the delegate writes over the owner in `replaced`. */
const NAMES = ['kept', 'replaced', 'delegated'] as const

type Name = typeof NAMES[number]

interface Parties {
  owner: PrivateKey
  delegate: PrivateKey
  grant: Bundle
}

export class Revocations {
  private readonly cases: Case[] = []

  constructor (private readonly scene: Scene, private readonly calls: Calls, private readonly random: Random) {}

  /** A disk has been emptied or put back in time. */
  noteLostDisk (): void {
    for (const item of this.cases) item.hasLostDisk = true
  }

  async during (storm: Storm, raging: Promise<void>): Promise<void> {
    const { random, scene } = this
    if (!scene.mix.faults.includes('revoke')) return
    const [owner, delegate] = [await newKey(random), await newKey(random)]
    const clock = { now: () => Math.floor(EPOCH + scene.time.now), after: () => () => {} }
    const terms = { grantee: `${delegate.publicKey}`, prefix: 'a', expiresInMs: GRANT_MS, clock }
    const grant = await createGrant(owner, terms)
    const item = new Case(scene, this.calls, random, { owner, delegate, grant })
    this.cases.push(item)
    await item.play(storm, raging)
  }

  /** For a network that has mended. It ends the watches too. */
  async audit (): Promise<void> {
    for (const item of this.cases) await item.audit()
  }
}

/** One grant, under three keys of an owner of its own. */
class Case {
  hasLostDisk = false
  /** When each of these was confirmed. */
  private readonly confirmed = { kept: Infinity, replacement: Infinity, revocation: Infinity }
  /** Replicas that could not learn of the revocation may have taken one of the delegate's later writes. */
  private mayHaveSlipped = false
  private readonly servers: SimulatedNode[]
  private watch?: { node: SimulatedNode, life: Life, shown?: DrsRecord, events?: AsyncIterator<WatchEvent> }

  constructor (
    private readonly scene: Scene,
    private readonly calls: Calls,
    private readonly random: Random,
    private readonly parties: Parties
  ) {
    this.servers = scene.cluster.servers
  }

  async play ({ lengthMs }: Storm, raging: Promise<void>): Promise<void> {
    const { confirmed, random, parties: { owner, delegate, grant }, scene: { journal, time } } = this
    let isOver = false
    void raging.then(() => { isOver = true })
    const write = async (name: Name, options: object): Promise<number> =>
      this.confirm(async store => store.publish(this.keyOf(name), name, { ...options, onProgress: ignoreAdvice }))
    confirmed.kept = await write('kept', { signer: owner })
    const firstAt = await write('replaced', { signer: owner })
    // A write that was not confirmed may arrive late, and outrank the delegate's.
    confirmed.replacement = Math.max(firstAt, await write('replaced', { signer: delegate, grant }))
    await write('delegated', { signer: delegate, grant })
    this.follow()

    const revokeAt = time.now + random.between(0, lengthMs / 2)
    for (;;) {
      await time.sleep(random.between(0, 2 * SECOND))
      if (isOver) return
      if (time.now >= revokeAt && confirmed.revocation === Infinity) {
        confirmed.revocation = await this.confirm(async store => store.revoke(grant, { signer: owner }))
        if (confirmed.revocation < Infinity) journal.noteFault(`the grant under ${this.keyOf('kept')} is revoked`)
      }
      if (this.isInForce && random.chance(0.5)) await this.misuse()
      if (this.isInForce && this.isQuiet) this.checkWatch()
      await this.read(random.pick(NAMES), random.chance(0.3))
    }
  }

  async audit (): Promise<void> {
    const { journal, mix, time } = this.scene
    await time.sleep(BOUND_MS)
    for (const name of NAMES) {
      const deadline = time.now + MEND_MS
      // Owners that are full are right to stay in doubt.
      while (!await this.read(name, true) && !mix.faults.includes('quota')) {
        if (time.now < deadline) await time.sleep(RETRY_MS)
        else return journal.report({ kind: 'unreadable', message: `${this.keyOf(name)} gets no sure answer`, since: 0 })
      }
    }
    if (this.isInForce && !mix.faults.includes('quota')) this.checkWatch()
    const { watch } = this
    await watch?.node.call(async () => watch.events?.return?.()).catch(() => {})
  }

  private get isInForce (): boolean {
    return this.scene.time.now > this.confirmed.revocation + BOUND_MS
  }

  private get isQuiet (): boolean {
    return this.scene.mix.faults.length === 1
  }

  private keyOf (name: Name): string {
    return `/iprs/${this.parties.owner.publicKey}/a/${name}`
  }

  /** Resolves with the time at which the write was confirmed, or Infinity. */
  private async confirm (write: (store: Drs) => Promise<Receipt>): Promise<number> {
    const outcome = await this.call(write)
    return typeof outcome === 'string' || outcome.unconfirmed === true ? Infinity : this.scene.time.now
  }

  /** On any node that is running. Resolves with the code if it fails. */
  private async call<Result> (work: (store: Drs) => Promise<Result>): Promise<Result | string> {
    const { responsive } = this.scene.cluster
    if (responsive.length === 0) return 'ERR_CONNECTION'
    return this.random.pick(responsive).call(work).catch(error => this.calls.codeOf(error))
  }

  private async misuse (): Promise<void> {
    const { random, parties: { delegate, grant } } = this
    const key = this.keyOf(random.pick(NAMES))
    const isDeletion = random.chance(0.5)
    const backdated = random.chance(0.5) ? { version: Math.floor(EPOCH + this.confirmed.revocation - 1) } : {}
    const options = { signer: delegate, grant, onProgress: ignoreAdvice, ...backdated }
    const outcome = await this.call(async store =>
      isDeletion ? store.delete(key, options) : store.publish(key, 'late', options))
    if (outcome === 'ERR_REVOKED') return
    this.mayHaveSlipped ||= key === this.keyOf('kept')
    if (this.isQuiet) this.report('revoked-accepted', `a write to ${key} did not fail with ERR_REVOKED`)
  }

  /** Resolves with whether there was an answer. */
  private async read (name: Name, strict: boolean): Promise<boolean> {
    const { confirmed, isInForce, scene: { time } } = this
    const [key, startedAt] = [this.keyOf(name), time.now]
    let isWarned = false
    const onProgress = ({ type }: { type: string }): void => { isWarned ||= type === 'drs:unconfirmed' }
    const records = await this.call(async store => store.get(key, { strict, onProgress }))
    if (typeof records === 'string') return false
    const record = records.at(0)
    if (isWarned || record?.unconfirmed === true) {
      if (strict) this.report('not-strict', `a strict read of ${key} was unconfirmed`)
      return true
    }
    const isOwners = record != null && record.signer.equals(record.owner)
    if (record != null && !isOwners && isInForce) this.report('revoked-returned', `${key} gave the delegate's record`)
    if (name === 'replaced' && isOwners && startedAt > confirmed.replacement) {
      this.report('stale-read', `${key} gave the record that the delegate had replaced`)
    }
    if (name === 'kept' && !isOwners && startedAt > confirmed.kept && !this.mayHaveSlipped) {
      this.report('false-empty', `${key} did not give the owner's record`)
    }
    return true
  }

  private follow (): void {
    const { responsive } = this.scene.cluster
    if (responsive.length === 0) return
    const node = this.random.pick(responsive)
    const watch: Case['watch'] = this.watch = { node, life: node.life as Life }
    node.call(async store => {
      const events = watch.events = store.watch(this.keyOf('delegated'))[Symbol.asyncIterator]()
      for (let next = await events.next(); next.done !== true; next = await events.next()) {
        watch.shown = ['add', 'update'].includes(next.value.type) ? next.value.record : undefined
      }
    }).catch(error => this.calls.codeOf(error))
  }

  private checkWatch (): void {
    const { watch } = this
    if (watch?.shown == null || watch.node.life !== watch.life) return
    this.report('revoked-returned', `${watch.node.name}'s watch of ${this.keyOf('delegated')} still has its record`)
  }

  /** These keys' copies are not followed, so any lost disk may have destroyed a write or the revocation. */
  private report (kind: string, message: string): void {
    const { cluster, journal } = this.scene
    const hasAnyLeft = this.servers.some(server => !cluster.nodes.includes(server))
    if (!this.hasLostDisk && !hasAnyLeft) journal.report({ kind, message, since: 0 })
  }
}
