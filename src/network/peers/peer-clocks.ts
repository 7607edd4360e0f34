import { elapsedMs } from '../../common/clock.js'
import { CLOCKS } from '../../common/defaults.js'
import { withTimeout } from '../../common/tasks.js'
import type { Peer } from './peer-book.js'
import type { Pings } from './pings.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'book' | 'clock' | 'signal' | 'transport'> {
  pings: Pings
}

interface Reading {
  at: number
  /** How far this node's clock is ahead of the peer's. Undefined for a released peer, which tells no time. */
  aheadMs?: number
}

/** How far this node's clock is ahead of its peers'. All are negative if it is behind. */
export interface Skew {
  /** The middle reading, and of two middle ones the smaller. Undefined with no reading. */
  shownMs?: number
  /** The same, but 0 while it is the word of a single peer. */
  provenMs: number
  /** The middle reading by which it is furthest behind. It may be one peer's word, so use it only for caution. */
  leastMs: number
}

const PROVING_WITNESSES = 2
const NO_SKEW: Skew = { provenMs: 0, leastMs: 0 }

/** The number between two others, in either order, that is nearest to 0. */
const nearestToZero = (a: number, b: number): number => Math.min(Math.max(0, Math.min(a, b)), Math.max(a, b))

/** Measures this node's clock against those of the nearest servers, by the times in their answers to pings. */
export class PeerClocks {
  /** Called when the peers' time, as this node reckons it, has jumped, with how far it has gone back. */
  readonly listeners = new Set<(setBackMs: number) => void>()
  private readings = new WeakMap<Peer, Reading>()
  private measured = { skew: NO_SKEW, at: -Infinity, isComplete: false }
  private measuring?: Promise<void>
  private insistedAt = -Infinity

  constructor (private readonly parts: Parts) {
    parts.pings.listeners.add({ onAnswer: (peer, { time }, sentAt) => this.note(peer, time, sentAt) })
  }

  get skew (): Skew {
    if (elapsedMs(this.parts.clock, this.measured.at) >= CLOCKS.intervalMs) this.measure()
    return this.measured.skew
  }

  /** How far this node's clock is ahead of that one peer's, if it has been read lately. */
  aheadOf (peer: Peer): number | undefined {
    return this.readingOf(peer)?.aheadMs
  }

  /** One round of upkeep. Peers that are in use are not pinged otherwise. It dials nobody. */
  run (): void {
    const { clock, pings, transport } = this.parts
    this.measure()
    for (const peer of this.witnesses()) {
      const isDue = elapsedMs(clock, this.readings.get(peer)?.at ?? -Infinity) >= CLOCKS.intervalMs
      if (isDue && !peer.isResting && transport.isConnectedTo(peer.id)) void pings.ping(peer)
    }
  }

  /** Undefined if there is nothing to wait for. Otherwise it takes readings, as after a start, a rest or a jump. */
  refresh (): Promise<void> | undefined {
    const { book, clock, pings, signal } = this.parts
    // The last measure may be from before the only server that is up had named any other.
    const mayHaveChanged = !this.measured.isComplete || book.othersUp === 1
    if (mayHaveChanged || elapsedMs(clock, this.measured.at) >= CLOCKS.intervalMs) this.measure()
    if (this.measured.isComplete) return undefined
    if (this.measuring != null || elapsedMs(clock, this.insistedAt) < CLOCKS.intervalMs) return this.measuring

    const { promise: enough, resolve } = Promise.withResolvers<void>()
    const read = async (peer: Peer): Promise<void> => {
      await pings.send(peer)
      this.measure()
      if (this.measured.isComplete) resolve()
    }
    const unread = [...this.witnesses(), ...this.untriedWitnesses()].filter(peer => this.readingOf(peer) == null)
    const all = Promise.all(unread.map(read))
    this.insistedAt = clock.now()
    this.measuring = withTimeout(clock, CLOCKS.patienceMs, signal, async () => Promise.race([enough, all]))
      .then(() => {}, () => {})
      .finally(() => { this.measuring = undefined })
    return this.measuring
  }

  private witnesses (): Peer[] {
    const { nearCandidates } = this.parts.book
    return nearCandidates.filter(({ state }) => state === 'up').slice(0, CLOCKS.witnesses)
  }

  /** A new client has met only one server, whose word alone proves nothing. */
  private untriedWitnesses (): Peer[] {
    const { book } = this.parts
    if (book.othersUp !== 1) return []
    return book.nearCandidates.filter(({ state }) => state === 'rumoured').slice(0, PROVING_WITNESSES)
  }

  private readingOf (peer: Peer): Reading | undefined {
    const reading = this.readings.get(peer)
    return reading != null && elapsedMs(this.parts.clock, reading.at) < CLOCKS.readingLifeMs ? reading : undefined
  }

  /** The peer read its clock at some moment of the round trip, so no delay is taken for a difference. */
  private note (peer: Peer, time: number | undefined, sentAt: number): void {
    const now = this.parts.clock.now()
    if (now < sentAt) return
    const aheadMs = time == null ? undefined : nearestToZero(sentAt - time, now - time)
    const isSlight = aheadMs != null && Math.abs(aheadMs) < CLOCKS.noticedMs
    const before = this.readingOf(peer)
    const reading = { at: sentAt, aheadMs: isSlight ? 0 : aheadMs }
    this.readings.set(peer, reading)
    if (before == null || before.aheadMs !== reading.aheadMs) this.measure()
  }

  private measure (): void {
    const now = this.parts.clock.now()
    const ownSetBackMs = Math.max(0, this.measured.at - now)
    if (ownSetBackMs >= CLOCKS.noticedMs) this.readings = new WeakMap()
    const witnesses = this.witnesses()
    const readings = witnesses.map(peer => this.readingOf(peer)).filter(reading => reading != null)
    const values = readings.map(({ aheadMs }) => aheadMs).filter(value => value != null).sort((a, b) => a - b)
    let skew = NO_SKEW
    if (values.length > 0) {
      const [low, high] = [values[(values.length - 1) >> 1], values[values.length >> 1]]
      const shownMs = nearestToZero(low, high)
      skew = { shownMs, provenMs: values.length > 1 ? shownMs : 0, leastMs: low }
    }
    const setBackMs = ownSetBackMs + skew.provenMs - this.measured.skew.provenMs
    const isComplete = readings.length >= Math.min(PROVING_WITNESSES, witnesses.length + this.untriedWitnesses().length)
    this.measured = { skew, at: now, isComplete }
    if (Math.abs(setBackMs) >= CLOCKS.noticedMs) this.listeners.forEach(listener => listener(setBackMs))
  }
}
