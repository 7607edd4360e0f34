import { NETWORK } from '../../common/defaults.js'
import type { Limits } from '../../common/limits.js'

// What an item adds to its bundle in a message.
const ITEM_BYTES = 32
// Room in a frame for the rest of a reply, hints included.
const REPLY_BYTES = 81_920

/** Counts what goes into a reply, so that it fits a frame. */
export class PageRoom {
  usedBytes = 0
  private entries = 0

  constructor (private readonly limits: Limits) {}

  /** The first bundle always fits. */
  hasRoomFor (bundleBytes: number): boolean {
    if (this.entries === 0) return true
    const leftBytes = this.limits.maxFrameBytes - REPLY_BYTES - this.usedBytes
    return this.entries < NETWORK.pageEntries && bundleBytes + ITEM_BYTES <= leftBytes
  }

  /** Takes the room if there is enough. */
  take (bundleBytes: number): boolean {
    if (!this.hasRoomFor(bundleBytes)) return false
    this.entries++
    this.usedBytes += bundleBytes + ITEM_BYTES
    return true
  }
}
