import { SERVICE } from '../../common/defaults.js'
import { fromHex } from '../../common/platform.js'
import { ALL_BITS } from '../../common/zone.js'
import { bytesField, countField, hashField, listField, malformed } from '../../network/wire/message.js'
import { pointOf } from '../../network/peers/peer-book.js'
import { fingerprintOf } from '../../store/zone-digests.js'
import { PageRoom, itemOf } from '../items.js'
import type { Zone } from '../../common/zone.js'
import type { Handler } from '../../network/network.js'
import type { Address } from '../../store/layout.js'
import type { Context } from '../context.js'
import type { Item } from '../items.js'

const FINGERPRINT_BYTES = 8
// Entries scanned for the price of one request, and before a pull answers with what it has.
const ENTRIES_PER_REQUEST = 64
const MAX_ENTRIES_SCANNED = 65_536
const MAX_ZONES_DOUBTED = 16

export const encodeZone = ({ mask, value }: Zone): number[] => [mask, value]
export const encodeCursor = ({ position, slot }: Address): Uint8Array[] => [fromHex(position), fromHex(slot)]

export function readCursor (value: unknown): Address {
  const [position, slot] = listField(value, 'cursor', 2)
  return { position: hashField(position, 'cursor'), slot: hashField(slot, 'cursor') }
}

export function encodeFingerprints (fingerprints: bigint[]): Uint8Array {
  const view = new DataView(new ArrayBuffer(FINGERPRINT_BYTES * fingerprints.length))
  fingerprints.forEach((fingerprint, index) => view.setBigUint64(FINGERPRINT_BYTES * index, fingerprint))
  return new Uint8Array(view.buffer)
}

export function readFingerprints (value: unknown, name: string): bigint[] {
  const bytes = bytesField(value, name)
  const count = bytes.byteLength / FINGERPRINT_BYTES
  if (!Number.isInteger(count) || count > SERVICE.maxFingerprints) throw malformed(name)
  const view = new DataView(bytes.buffer, bytes.byteOffset)
  return Array.from({ length: count }, (_, index) => view.getBigUint64(FINGERPRINT_BYTES * index))
}

function readZone (zone: unknown): Zone {
  const [mask, value] = listField(zone, 'zone', 2).map(part => countField(part, 'zone', ALL_BITS))
  if (value === undefined || (value & ~mask) !== 0) throw malformed('zone')
  return { mask, value }
}

/** Answers with the digest of each zone. */
export function compareHandler ({ network, store }: Context): Handler {
  return {
    isRead: true,
    async answer (request, caller) {
      const zones = listField(request.zones, 'zones', SERVICE.maxZones).map(readZone)
      // Only servers compare, whatever the book says.
      const peer = network.book.find(caller.peer)
      if (peer != null && peer.state !== 'up') network.membership.pings.doubt(peer)
      for (const { value } of zones.slice(0, MAX_ZONES_DOUBTED)) network.membership.pings.doubtAround(pointOf({ position: value.toString(16).padStart(8, '0').padEnd(64, '0') }))
      const digests = await store.digests.of(zones, caller.signal, rows => caller.charge(rows / ENTRIES_PER_REQUEST))
      return { sums: encodeFingerprints(digests.map(({ sum }) => sum)) }
    }
  }
}

/** Answers with a page of the zone's entries that the caller lacks. */
export function pullHandler ({ clock, limits, store }: Context): Handler {
  return {
    isRead: true,
    async answer (request, caller) {
      const held = new Set(readFingerprints(request.have, 'have'))
      const room = new PageRoom(limits)
      const items: Item[] = []
      let last = request.after === undefined ? undefined : readCursor(request.after)
      let scanned = 0
      for await (const entries of store.entriesIn(readZone(request.zone), last)) {
        caller.signal.throwIfAborted()
        caller.charge(1 + entries.length / ENTRIES_PER_REQUEST)
        for (const entry of entries) {
          const isLacking = !held.has(fingerprintOf(entry))
          if (last != null && (++scanned > MAX_ENTRIES_SCANNED || (isLacking && !room.hasRoomFor(entry.size)))) return { items, last: encodeCursor(last) }
          const stored = isLacking && room.take(entry.size) ? await store.load(entry) : undefined
          if (stored != null) items.push(itemOf(stored.entry, stored.packed, clock.now()))
          last = entry
        }
      }
      return { items }
    }
  }
}
