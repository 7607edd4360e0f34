import { join } from 'node:path'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { connect } from '../../src/cli/connect.js'
import { Keyring } from '../../src/node/directory/keyring.js'
import { startDaemon } from '../../test/support/daemon.js'
import { eventually, interrupted } from '../support/trial.js'
import type { AdminClient } from '../../src/http/admin-client.js'
import type { Daemon } from '../../test/support/daemon.js'

/** The key that every daemon signs with, so that any of them can update or delete any record. */
export const WRITER = 'writer'
const writerKey = await generateKeyPair('Ed25519')

export interface Launch {
  flags?: string[]
  /** What runs the daemon's script. */
  node?: string[]
}

export interface Member extends Daemon {
  client: AdminClient
  launch: Launch
  isFrozen: boolean
}

/** Real daemon processes, and the faults that can befall them. */
export class Cluster {
  readonly members: Member[] = []
  private readonly killed: string[] = []
  private founded = 0

  constructor (private readonly root: string, private readonly flags: string[]) {}

  /** Those that can answer. */
  get awake (): Member[] {
    return this.members.filter(({ isFrozen }) => !isFrozen)
  }

  async add (launch: Launch = {}, directory = join(this.root, `node-${++this.founded}`)): Promise<Member> {
    await new Keyring(directory).add(WRITER, writerKey)
    return this.start(directory, launch, this.awake.filter(({ addresses }) => addresses.length > 0).slice(-2).flatMap(({ addresses }) => ['--bootstrap', addresses[0]]))
  }

  async grow (size: number): Promise<void> {
    while (this.members.length < size) await this.add()
  }

  /** With no bootstrap peer: it has only its own memory of the network. */
  async restart ({ directory, launch }: Member): Promise<Member> {
    return this.start(directory, launch, [])
  }

  async kill (...victims: Member[]): Promise<void> {
    for (const victim of victims) this.members.splice(this.members.indexOf(victim), 1)
    this.killed.push(...victims.map(({ peerId }) => peerId))
    await Promise.all(victims.map(async victim => victim.stop('SIGKILL')))
  }

  /** As an operator does it, at one daemon, once that one has noticed. */
  async forgetTheDead (): Promise<void> {
    const dead = this.killed.splice(0).filter(peerId => !this.members.some(member => member.peerId === peerId))
    await eventually(async () => this.awake[0].client.forget(dead))
  }

  setFrozen (member: Member, isFrozen: boolean): void {
    member.isFrozen = isFrozen
    member.child.kill(isFrozen ? 'SIGSTOP' : 'SIGCONT')
  }

  private async start (directory: string, launch: Launch, entrances: string[]): Promise<Member> {
    interrupted.throwIfAborted()
    const daemon = await startDaemon(directory, [...this.flags, ...entrances, ...launch.flags ?? []], { node: launch.node })
    const client = await connect(directory).catch(async error => {
      await daemon.stop('SIGKILL')
      throw error
    })
    // The history has the marks, so the command's own warning would only be noise.
    client.onUnconfirmed = () => {}
    const member = { ...daemon, launch, isFrozen: false, client }
    this.members.push(member)
    return member
  }
}
