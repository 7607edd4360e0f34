import { WHOLE_KEYSPACE, narrow } from './zone.js'
import type { Zone } from './zone.js'

interface Leaf<Value> {
  bit: 0
  size: 1
  value: Value
}

/** Tests one bit of a position. The bits below it in the tree are lower ones. */
interface Fork<Value> {
  bit: number
  size: number
  unset: Tree<Value>
  set: Tree<Value>
}

type Tree<Value> = Leaf<Value> | Fork<Value>

const isLeaf = <Value>(tree: Tree<Value>): tree is Leaf<Value> => tree.bit === 0
const leafOf = <Value>(value: Value): Leaf<Value> => ({ bit: 0, size: 1, value })
const highestBitOf = (mask: number): number => mask === 0 ? 0 : 2 ** (31 - Math.clz32(mask))

function gatherValues<Value> (tree: Tree<Value>, zone: Zone, found: Value[]): void {
  if (isLeaf(tree)) return void found.push(tree.value)
  const isFree = (zone.mask & tree.bit) === 0
  if (isFree || (zone.value & tree.bit) === 0) gatherValues(tree.unset, zone, found)
  if (isFree || (zone.value & tree.bit) !== 0) gatherValues(tree.set, zone, found)
}

/** A value for each position of the keyspace. Zones with equal values join up, whatever order they were set in. */
export class ZoneMap<Value> {
  private constructor (
    private readonly root: Tree<Value>,
    private readonly isEqual: (a: Value, b: Value) => boolean
  ) {}

  static of<Value> (value: Value, isEqual: (a: Value, b: Value) => boolean = Object.is): ZoneMap<Value> {
    return new ZoneMap(leafOf(value), isEqual)
  }

  /** The number of zones. */
  get size (): number {
    return this.root.size
  }

  at (head: number): Value {
    let tree = this.root
    while (!isLeaf(tree)) tree = (head & tree.bit) === 0 ? tree.unset : tree.set
    return tree.value
  }

  /** Cuts `within` into zones that each have one value. */
  entries (within = WHOLE_KEYSPACE): Array<[Zone, Value]> {
    const found: Array<[Zone, Value]> = []
    const visit = (tree: Tree<Value>, zone: Zone): void => {
      if (isLeaf(tree)) return void found.push([zone, tree.value])
      if ((zone.mask & tree.bit) !== 0) return visit((zone.value & tree.bit) === 0 ? tree.unset : tree.set, zone)
      visit(tree.unset, narrow(zone, tree.bit, false))
      visit(tree.set, narrow(zone, tree.bit, true))
    }
    visit(this.root, { mask: within.mask, value: within.value })
    return found
  }

  /** Those of `entries`, which costs several times as much. */
  values (within = WHOLE_KEYSPACE): Value[] {
    const found: Value[] = []
    gatherValues(this.root, within, found)
    return found
  }

  with (zone: Zone, value: Value): ZoneMap<Value> {
    return this.changed(zone, () => value)
  }

  /** Returns this same map if `change` leaves every value in the zone as it was. */
  changed (zone: Zone, change: (value: Value) => Value): ZoneMap<Value> {
    const visit = (tree: Tree<Value>, bitsLeft: number): Tree<Value> => {
      const bit = highestBitOf(bitsLeft)
      if (bit === 0 && isLeaf(tree)) {
        const value = change(tree.value)
        return this.isEqual(value, tree.value) ? tree : leafOf(value)
      }
      const fork = isLeaf(tree) || bit > tree.bit ? { bit, unset: tree, set: tree } : tree
      const isFixed = bit === fork.bit
      const bitsBelow = isFixed ? bitsLeft - bit : bitsLeft
      const unset = isFixed && (zone.value & bit) !== 0 ? fork.unset : visit(fork.unset, bitsBelow)
      const set = isFixed && (zone.value & bit) === 0 ? fork.set : visit(fork.set, bitsBelow)
      if (unset === fork.unset && set === fork.set) return tree
      return this.areAlike(unset, set) ? unset : { bit: fork.bit, size: unset.size + set.size, unset, set }
    }
    const root = visit(this.root, zone.mask)
    return root === this.root ? this : new ZoneMap(root, this.isEqual)
  }

  private areAlike (a: Tree<Value>, b: Tree<Value>): boolean {
    if (a === b) return true
    if (isLeaf(a) || isLeaf(b)) return isLeaf(a) && isLeaf(b) && this.isEqual(a.value, b.value)
    return a.bit === b.bit && a.size === b.size && this.areAlike(a.unset, b.unset) && this.areAlike(a.set, b.set)
  }
}

/** The same positions in as few zones as will do. */
export function joinZones (zones: Zone[]): Zone[] {
  const covered = zones.reduce((map, zone) => map.with(zone, true), ZoneMap.of(false))
  return covered.entries().filter(([, isCovered]) => isCovered).map(([zone]) => zone)
}
