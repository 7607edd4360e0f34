import TinyQueue from 'tinyqueue'

interface Appointment<Name> {
  name: Name
  at: number
}

const soonestFirst = (a: Appointment<unknown>, b: Appointment<unknown>): number => a.at - b.at

/** A time for each name, from which those that are due are taken in order, without a look at the rest. */
export class Agenda<Name> {
  private readonly byName = new Map<Name, Appointment<Name>>()
  /** It also has appointments that were moved or cancelled, until they come to the top or outnumber the rest. */
  private heap = new TinyQueue<Appointment<Name>>([], soonestFirst)

  /** Infinity if there is none. */
  get nextAt (): number {
    return this.first()?.at ?? Infinity
  }

  /** Replaces any time that the name had. Infinity cancels it. */
  set (name: Name, at: number): void {
    if (at === Infinity) return this.delete(name)
    const appointment = { name, at }
    this.byName.set(name, appointment)
    this.heap.push(appointment)
    if (this.heap.length > 2 * this.byName.size) this.heap = new TinyQueue([...this.byName.values()], soonestFirst)
  }

  has (name: Name): boolean {
    return this.byName.has(name)
  }

  delete (name: Name): void {
    this.byName.delete(name)
  }

  takeDue (now: number): Name[] {
    const due: Name[] = []
    for (let first = this.first(); first != null && first.at <= now; first = this.first()) {
      this.byName.delete(first.name)
      due.push(first.name)
    }
    return due
  }

  private first (): Appointment<Name> | undefined {
    let first = this.heap.peek()
    while (first != null && this.byName.get(first.name) !== first) {
      this.heap.pop()
      first = this.heap.peek()
    }
    return first
  }
}
