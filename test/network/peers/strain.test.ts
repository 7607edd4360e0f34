import { describe, expect, it } from 'vitest'
import { Strain } from '../../../src/network/peers/strain.js'
import { MINUTE, SECOND, TestClock } from '../../support/clock.js'
import type { Peer } from '../../../src/network/peers/peer-book.js'

const [a, b, c] = [{}, {}, {}] as Peer[]

function setUp () {
  const clock = new TestClock()
  const strain = new Strain(clock)
  const answerAfter = (ms: number, ...peers: Peer[]) => {
    const askedAt = clock.now()
    clock.advance(ms)
    for (const peer of peers) strain.noteAnswer(peer, askedAt)
  }
  return { clock, strain, answerAfter }
}

describe('strain', () => {
  it('affects only the slow peer, however often it is slow', () => {
    const { strain, answerAfter } = setUp()
    answerAfter(2 * SECOND, a)
    answerAfter(2 * SECOND, a)
    answerAfter(100, b)
    expect([a, b].map(peer => strain.affects(peer))).toEqual([true, false])
  })

  it('is not widespread after one pause that held up many answers', () => {
    const { strain, answerAfter } = setUp()
    answerAfter(4 * SECOND, a, b)
    expect(strain.affects(c)).toBe(false)
  })

  it('affects all once two peers have been slow in turn, and then passes', () => {
    const { clock, strain, answerAfter } = setUp()
    answerAfter(2 * SECOND, a)
    answerAfter(2 * SECOND, b)
    expect([strain.affects(c), strain.stretch]).toEqual([true, 3])
    clock.advance(MINUTE)
    expect([strain.affects(a), strain.stretch]).toEqual([false, 1])
  })
})
