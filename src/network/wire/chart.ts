// Who owns some zones, as it travels between servers and rests on disk. docs/protocol.md defines it.
import { equalBytes } from '../../common/bytes.js'
import { SERVICE } from '../../common/defaults.js'
import { sha256Hex } from '../../common/platform.js'
import { headOf } from '../../common/zone.js'
import { bytes, count, readList } from './fields.js'
import { malformed } from './message.js'
import { contact, zone } from './shapes.js'
import type { Field } from './fields.js'
import type { Contact } from './shapes.js'
import type { Zone } from '../../common/zone.js'
import type { Point } from '../routing/keyspace.js'
import type { Stamp } from '../routing/stamp.js'

/** A server with one particular disk. With another disk it is another member. */
export interface Member extends Point {
  contact: Contact
  disk: number
}

/** The owners that were agreed on for a zone. */
export interface Roster extends Stamp {
  /** Equal for two rosters that are the same. */
  name: string
  owners: Member[]
  /** Those from whom the owners get the zone's records. */
  sources: Member[]
  /** A majority of the sources is enough if they were current in this term. With 0, all of them are needed. */
  sourceTerm: number
}

/** The roster that is to follow, as a voter has accepted it. */
export interface Proposal {
  ballot: number
  roster: Roster
}

/** What one server knows of a zone, and where it stands there. */
export interface Seat {
  roster?: Roster
  /** The last term in which it was current, for as long as it keeps those records. Otherwise 0. */
  held: number
  /** It has nearly all of the zone's records, so that it could become current quickly. */
  isWarm: boolean
  /** It has tried to copy them, and its store is too small. */
  lacksRoom: boolean
  /** The highest ballot that it has promised to follow, in the vote on the next roster. */
  promised: number
  accepted?: Proposal
}

export type Chart = Array<[Zone, Seat]>

const NAME = 'chart'
const MAX_MEMBERS = 1_024
const MAX_ON_ROSTER = 128
// A later release may add to each list.
const MAX_PARTS = 16

/** By disk. Chart after chart names the same few members, and checking and hashing an ID is most of reading one. */
const recentNames = new Map<number, Point & { id: Uint8Array }>()

/** Tells members apart, since a disk's number is random. */
const numberOf = ({ head, disk }: Member): number => head + disk

export function rosterOf ({ origin, term, owners, sources, sourceTerm }: Omit<Roster, 'name' | 'size'>): Roster {
  const sumOf = (members: Member[]): number => members.reduce((sum, member) => (sum + numberOf(member)) % 2 ** 48, 0)
  const name = `${origin}/${term}/${sumOf(owners)}/${sourceTerm}/${sumOf(sources)}`
  return { name, origin, term, size: owners.length, owners, sources, sourceTerm }
}

function elementOf<Element> (list: Element[], index: unknown): Element {
  const element = list[count.read(index, NAME)]
  if (element == null) throw malformed(NAME)
  return element
}

function readMember (value: unknown): Member {
  const [sentId, addresses, sentDisk] = readList(value, NAME, MAX_PARTS)
  const disk = count.read(sentDisk, NAME)
  let name = recentNames.get(disk)
  if (name == null || !equalBytes(name.id, bytes.read(sentId, NAME))) {
    const [id] = contact.read(value, NAME)
    const position = sha256Hex(id)
    // A copy, so that a roster does not keep its whole frame in memory.
    name = { id: new Uint8Array(id), position, head: headOf(position) }
    if (recentNames.size >= MAX_MEMBERS) recentNames.clear()
    recentNames.set(disk, name)
  }
  return { position: name.position, head: name.head, contact: [name.id, addresses], disk }
}

/** Indexes of two bytes each, joined, since a list of numbers costs far more to encode. */
function membersIn (value: unknown, members: Member[]): Member[] {
  const joined = bytes.read(value, NAME)
  if (joined.byteLength % 2 !== 0 || joined.byteLength > 2 * MAX_ON_ROSTER) throw malformed(NAME)
  const listed: Member[] = []
  for (let offset = 0; offset < joined.byteLength; offset += 2) {
    const member = elementOf(members, joined[offset] * 256 + joined[offset + 1])
    if (listed.some(({ position }) => position === member.position)) throw malformed(NAME)
    listed.push(member)
  }
  return listed
}

function joinIndexes (indexes: number[]): Uint8Array {
  const joined = new Uint8Array(2 * indexes.length)
  indexes.forEach((index, at) => {
    joined[2 * at] = index >> 8
    joined[2 * at + 1] = index & 0xff
  })
  return joined
}

function readRoster (value: unknown, members: Member[]): Roster {
  const [origin, term, owners, sourceTerm, sources] = readList(value, NAME, MAX_PARTS)
  const roster = rosterOf({
    origin: count.read(origin, NAME),
    term: count.read(term, NAME),
    owners: membersIn(owners, members),
    sourceTerm: count.read(sourceTerm, NAME),
    sources: membersIn(sources, members)
  })
  if (roster.term === 0 || roster.size === 0) throw malformed(NAME)
  return roster
}

function readSeat (value: unknown, rosters: Roster[]): Chart[number] {
  const [place, roster, held, isWarm, promised, ballot, proposed] = readList(value, NAME, MAX_PARTS)
  const proposal = (): Proposal => ({ ballot: count.read(ballot, NAME), roster: elementOf(rosters, proposed) })
  return [zone.read(place, NAME), {
    roster: roster === null ? undefined : elementOf(rosters, roster),
    held: count.read(held, NAME),
    isWarm: isWarm === true,
    lacksRoom: isWarm === null,
    promised: count.read(promised, NAME),
    accepted: ballot === undefined ? undefined : proposal()
  }]
}

/** Writes each distinct thing once, and gives its index. */
class Listing<Thing> {
  readonly rows: unknown[] = []
  private readonly indexes = new Map<unknown, number>()

  constructor (private readonly nameOf: (thing: Thing) => unknown, private readonly rowOf: (thing: Thing) => unknown) {}

  readonly indexOf = (thing: Thing): number => {
    const name = this.nameOf(thing)
    let index = this.indexes.get(name)
    if (index == null) this.indexes.set(name, index = this.rows.push(this.rowOf(thing)) - 1)
    return index
  }
}

/** `contactOf` gives a member's addresses as they are known now. */
export function writeChart (seats: Chart, contactOf: (member: Member) => Contact): unknown[] {
  const members = new Listing<Member>(numberOf, member => [...contactOf(member), member.disk])
  const rosters = new Listing<Roster>(({ name }) => name, ({ origin, term, owners, sourceTerm, sources }) =>
    [origin, term, joinIndexes(owners.map(members.indexOf)), sourceTerm, joinIndexes(sources.map(members.indexOf))])
  const rows = seats.map(([{ mask, value }, { roster, held, isWarm, lacksRoom, promised, accepted }]) => {
    const warmth = lacksRoom ? null : isWarm
    const row = [[mask, value], roster == null ? null : rosters.indexOf(roster), held, warmth, promised]
    return accepted == null ? row : [...row, accepted.ballot, rosters.indexOf(accepted.roster)]
  })
  return [members.rows, rosters.rows, rows]
}

export function readChart (value: unknown): Chart {
  const [memberRows, rosterRows, seatRows] = readList(value, NAME, MAX_PARTS)
  const members = readList(memberRows, NAME, MAX_MEMBERS).map(readMember)
  const rosters = readList(rosterRows, NAME, 2 * SERVICE.maxSeats).map(row => readRoster(row, members))
  return readList(seatRows, NAME, SERVICE.maxSeats).map(row => readSeat(row, rosters))
}

/** Left as it travels, for `readChart` and `writeChart`. */
export const chart: Field<unknown[]> = { read: (value, name) => readList(value, name, MAX_PARTS) }
