import { equalBytes } from '../../common/bytes.js'
import { cacheOf } from '../../common/cache.js'
import { MEMBERS } from '../../common/defaults.js'
import { DrsError, hasCode } from '../../common/errors.js'
import { equalLists } from '../../common/lists.js'
import { fromHex, sha256Hex, toHex } from '../../common/platform.js'
import { checkCertificate, readCertificate } from '../../record/certificate.js'
import { pointOf } from '../peers/peer-book.js'
import { Credentials } from './credentials.js'
import { Expulsions } from './expulsions.js'
import type { Clock } from '../../common/clock.js'
import type { Packed } from '../../record/bundle.js'
import type { Certificate, MemberState, Realm } from '../../record/certificate.js'
import type { Offenders } from '../peers/offenders.js'
import type { Peer, PeerBook, PeerName } from '../peers/peer-book.js'
import type { Point } from '../routing/keyspace.js'

interface Parts {
  book: PeerBook
  clock: Clock
  offenders: Offenders
}

export interface GateInit extends Realm {
  /** Peers that are not members get no answers. */
  isClosed: boolean
}

interface Proof {
  until: number
  /** As the peer last showed them, so that the same ones are not checked at each ping. */
  shown: Packed[]
}

const REFUSALS = {
  stranger: 'the caller has shown no certificate of it',
  expired: "the caller's certificate has expired",
  expelled: 'the caller has been expelled'
}

/** Says who is a member, by the certificates that peers have shown. Without an authority, every peer may serve. */
export class Gate {
  readonly isOn: boolean
  readonly credentials: Credentials
  readonly expulsions: Expulsions
  /**
   * While an open network adopts an authority: the positions of its servers that have yet to show a certificate. They
   * still count, and once `areVeteransLeaving` is set, they hand their zones over.
   */
  readonly veterans = new Set<string>()
  areVeteransLeaving = false
  private readonly proofs = cacheOf<string, Proof>(MEMBERS.rememberedProofs)
  private readonly examinations = new Map<string, Promise<void>>()

  constructor (private readonly parts: Parts, readonly init: GateInit) {
    this.isOn = init.authorities.size > 0
    this.credentials = new Credentials(parts, init)
    this.expulsions = new Expulsions(init.authorities)
    this.expulsions.listeners.add(({ member }) => parts.book.expel(pointOf({ position: sha256Hex(fromHex(member)) })))
  }

  /** Whether the peer, or this node, may be a server. */
  admits (peer: Point): boolean {
    if (!this.isOn) return true
    const status = this.statusOf(peer)
    return status === 'member' || (status === 'stranger' && this.veterans.has(peer.position))
  }

  isLeaving ({ position }: Point): boolean {
    return this.areVeteransLeaving && this.veterans.has(position)
  }

  statusOf (peer: Point): MemberState {
    const { book, clock } = this.parts
    if (book.expelled.has(peer.position)) return 'expelled'
    const until = this.endOf(peer)
    if (until == null) return 'stranger'
    return clock.now() < until ? 'member' : 'expired'
  }

  /** Of the longest certificate that the peer, or this node, has shown. */
  endOf ({ position }: Point): number | undefined {
    const isSelf = position === this.parts.book.self.position
    return isSelf ? this.credentials.best?.until : this.proofs.get(position)?.until
  }

  /** Enters a peer for which no member has vouched. With an authority, nothing counts on it until it shows proof. */
  enter (name: PeerName): Peer {
    return this.parts.book.add(name, undefined, this.admits(name) ? 'rumoured' : 'unproven')
  }

  /** Takes the certificates in a peer's introduction. It never rejects. */
  async examine (peer: PeerName, shown: Packed[] = []): Promise<void> {
    const { position } = peer
    if (shown.length === 0 || equalLists(shown, this.proofs.get(position)?.shown ?? [], equalBytes)) return
    const examination = this.check(peer, shown)
    this.examinations.set(position, examination)
    await examination
    if (this.examinations.get(position) === examination) this.examinations.delete(position)
  }

  /** In a closed network, refuses a caller that is no member. Its ping may have come in the same frame. */
  async checkCaller (peer: Point, op: unknown): Promise<void> {
    if (this.admits(peer)) return
    await this.examinations.get(peer.position)
    const status = this.statusOf(peer)
    // So that it can find out, and stop serving.
    const asksAfterItself = op === 'expulsions' && status === 'expelled'
    if (status === 'member' || asksAfterItself) return
    throw new DrsError('ERR_NOT_MEMBER', `The network is for members only, and ${REFUSALS[status]}`)
  }

  private async check (peer: PeerName, shown: Packed[]): Promise<void> {
    const certificates = await Promise.all(shown.map(async packed => this.verify(peer, packed)))
    const ends = certificates.filter(certificate => certificate != null).map(({ until }) => until)
    if (ends.length === 0) return
    // An older ping may be checked last. The copies keep no frame alive.
    const until = Math.max(this.endOf(peer) ?? 0, ...ends)
    this.proofs.set(peer.position, { until, shown: shown.map(packed => new Uint8Array(packed)) })
    if (until > this.parts.clock.now()) this.veterans.delete(peer.position)
  }

  private async verify (peer: PeerName, packed: Packed): Promise<Certificate | undefined> {
    try {
      const certificate = readCertificate(packed)
      await checkCertificate(certificate, toHex(peer.id.toMultihash().bytes), this.init)
      return certificate
    } catch (error) {
      // One that cannot be read may be of a later release.
      if (hasCode(error, 'ERR_INVALID_SIGNATURE')) this.parts.offenders.blame(peer, error)
      return undefined
    }
  }
}
