import { ZoneMap } from '../../common/zone-map.js'
import { rosterOf } from '../../network/wire/chart.js'
import { EMPTY_SEAT } from './seats.js'
import type { Canvass, Reports, Vote } from './canvass.js'
import type { Draft } from './draft.js'
import type { Seats } from './seats.js'
import type { Zone } from '../../common/zone.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Chart, Proposal, Roster } from '../../network/wire/chart.js'
import type { Uses } from '../shared.js'

export interface ElectionParts extends Uses<'clock'> {
  canvass: Canvass
  seats: Seats
}

/** A draft, or the part of one for which this is the roster to propose. */
interface Motion extends Draft {
  proposed?: Roster
}

/**
 * Runs single-decree Paxos on each draft, all under one ballot, so that a roster never has two successors. Resolves
 * with the rosters that have been chosen.
 */
export async function elect (parts: ElectionParts, drafts: Draft[], reports: Reports): Promise<Array<[Zone, Roster]>> {
  const ballot = ballotFor(parts, drafts, reports)
  const promises = await callVote(parts, drafts, ballot)
  const motions = drafts.flatMap(draft => {
    const inFavour = votesFor(parts, draft, promises)
    return inFavour.length < draft.votesNeeded ? [] : motionsFor(draft, inFavour, ballot)
  })
  const acceptances = await callVote(parts, motions, ballot)
  return motions
    .filter(motion => votesFor(parts, motion, acceptances).length >= motion.votesNeeded)
    .map(({ zone, proposed }) => [zone, proposed as Roster])
}

/** It becomes the term. By the clock, so that it is also above the terms of rosters that have been lost. */
function ballotFor ({ clock }: ElectionParts, drafts: Draft[], reports: Reports): number {
  let ballot = Math.max(1, Math.floor(clock.now()))
  for (const { zone, seat: { roster } } of drafts) {
    ballot = Math.max(ballot, (roster?.term ?? 0) + 1)
    for (const { seats } of reports.values()) {
      for (const { promised } of seats.values(zone)) ballot = Math.max(ballot, promised + 1)
    }
  }
  return ballot
}

async function callVote (parts: ElectionParts, motions: Motion[], ballot: number): Promise<Map<Peer, Vote>> {
  const { canvass, seats } = parts
  const charts = new Map<Peer, Chart>()
  for (const { zone, seat: { roster }, voters, proposed } of motions) {
    const seat = { ...EMPTY_SEAT, roster, accepted: proposed == null ? undefined : { ballot, roster: proposed } }
    for (const peer of seats.peersOf(voters)) {
      charts.set(peer, [...charts.get(peer) ?? [], [zone, seat]])
    }
  }
  return canvass.vote(charts, ballot)
}

function votesFor ({ seats }: ElectionParts, { zone, voters }: Motion, votes: Map<Peer, Vote>): Vote[] {
  return voters.flatMap(member => {
    const vote = votes.get(seats.peerOf(member))
    return vote?.disk === member.disk && vote.granted.has(zone) ? [vote] : []
  })
}

/** Where a voter has accepted an earlier proposal, that may have been chosen, and so must be seen through first. */
function motionsFor (draft: Draft, promises: Vote[], ballot: number): Motion[] {
  let earlier = ZoneMap.of<Proposal | undefined>(undefined)
  for (const [zone, { accepted }] of promises.flatMap(({ seats }) => seats.entries(draft.zone))) {
    earlier = earlier.changed(zone, best => (accepted?.ballot ?? 0) > (best?.ballot ?? 0) ? accepted : best)
  }
  const fresh = rosterOf({ ...draft.next, term: ballot })
  return earlier.entries(draft.zone).map(([zone, best]) => ({ ...draft, zone, proposed: best?.roster ?? fresh }))
}
