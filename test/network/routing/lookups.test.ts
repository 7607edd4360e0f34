import { describe, expect, it } from 'vitest'
import { Lookups } from '../../../src/network/routing/lookups.js'
import { PeerBook, pointOf } from '../../../src/network/peers/peer-book.js'
import { TestClock } from '../../support/clock.js'
import { newSigner } from '../../support/fixtures.js'

const { id } = await newSigner()

/** A server whose 20 nearest peers share at least 4 bits with it, and a key in the other half of the keyspace. */
function setUp () {
  const book = new PeerBook(id, new TestClock(), 8)
  const at = (distance: number) => pointOf({ position: ((book.self.head ^ distance) >>> 0).toString(16).padStart(8, '0').padEnd(64, '0') })
  const meet = (first: number, count: number) => Array.from({ length: count }, (_, index) => {
    const peer = book.add({ id, ...at(first + index) })
    book.setState(peer, 'up')
    return peer
  })
  book.setState(book.self, 'up')
  meet(0x08000000, 20)
  const lookups = new Lookups({ book, clock: new TestClock(), guides: {} } as any)
  return { book, at, meet, knowledge: () => lookups.knowledgeOf({ ...at(0x80000000), bytes: new Uint8Array() }) }
}

describe('a region that was never looked up', () => {
  it("needs no lookup first once a replica set of live peers is as near to the key as the node's neighbours are to it", () => {
    const { meet, knowledge } = setUp()
    meet(0x90000000, 20)
    meet(0x88000000, 7)
    expect(knowledge()).toBe('none')
    meet(0x89000000, 1)
    expect(knowledge()).toBe('doubtful')
  })

  it('needs none for a rumour of a nearer peer, though a rumour does not make up the set', () => {
    const { book, at, meet, knowledge } = setUp()
    meet(0x88000000, 7)
    book.add({ id, ...at(0x80000001) })
    expect(knowledge()).toBe('none')
    meet(0x89000000, 1)
    expect(knowledge()).toBe('doubtful')
  })

  it('needs one on a client that has no guides', () => {
    const { book, meet, knowledge } = setUp()
    meet(0x88000000, 8)
    book.setState(book.self, 'client')
    expect(knowledge()).toBe('none')
  })
})
