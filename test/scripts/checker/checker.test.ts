import { describe, expect, it } from 'vitest'
import { Checker } from '../../../scripts/checker/checker.js'
import { Journal, storyOf } from '../../../scripts/checker/journal.js'

const KEY = 'key'
const SLOT = 'slot'

/** Each step of a history happens a second after the last. */
function newHistory () {
  let now = 0
  const journal = new Journal(() => now)
  const checker = new Checker(journal)
  const step = <T>(work: () => T) => {
    now += 1_000
    return work()
  }
  const start = (kind: 'put' | 'delete', more = {}) => step(() => checker.startWrite({ key: KEY, slot: SLOT, by: 'writer', kind, ...more }))
  const acknowledge = (write: any, version: number, more = {}) => step(() => checker.acknowledge(write, { version, replicas: 2, ...more }))
  const write = (kind: 'put' | 'delete', version: number, more = {}) => acknowledge(start(kind, more), version)
  const startRead = (more = {}) => step(() => checker.startRead({ key: KEY, by: 'reader', call: 'get', ...more }))
  const endRead = (read: any, ...found: any[]) => step(() => checker.endRead(read, found.map(one => ({ slot: SLOT, ...one }))))
  const read = (...found: any[]) => endRead(startRead(), ...found)
  const kinds = () => journal.violations.map(({ kind }) => kind)
  return { journal, checker, start, acknowledge, write, startRead, endRead, read, kinds }
}

type History = ReturnType<typeof newHistory>
const FIRST = { place: 0, version: 10 }
const SECOND = { place: 1, version: 20 }

/** Each begins with one acknowledged put, FIRST. */
const CASES: Array<[string, string[], (history: History) => unknown]> = [
  ['a read of the last write', [], ({ read }) => read(FIRST)],
  ['an empty read', ['false-empty'], ({ read }) => read()],
  ['an empty read of another slot', [], ({ startRead, endRead }) => endRead(startRead({ slots: ['other'] }))],
  ['a record that nobody put', ['phantom'], ({ read }) => read(SECOND)],
  ['a replaced record', ['stale-read'], ({ write, read }) => [write('put', 20), read(FIRST)]],
  ['a replaced record that is marked as unconfirmed', [], ({ write, read }) => [write('put', 20), read({ ...FIRST, unconfirmed: true })]],
  ['a strict read that is marked', ['not-strict'], ({ startRead, endRead }) => endRead(startRead({ isStrict: true }), { ...FIRST, unconfirmed: true })],
  ['a conditional write that is marked', ['not-strict'], ({ start, acknowledge }) => acknowledge(start('put', { ifVersion: 10 }), 20, { unconfirmed: true })],
  ['an empty read that warns too soon', ['false-empty'], ({ checker, startRead }) => checker.endRead(startRead(), [], true)],
  ['an empty read that warns after a long absence', [], ({ checker, startRead }) => {
    checker.mayGoOnWithSurvivors = () => true
    checker.endRead(startRead(), [], true)
  }],
  ['a record replaced by a write with a lower version', ['stale-read'], ({ write, read }) => [write('put', 5), read(FIRST)]],
  ['a deleted record', ['deleted-returned'], ({ write, read }) => [write('delete', 20), read(FIRST)]],
  ['an empty read after a deletion', [], ({ write, read }) => [write('delete', 20), read()]],
  ['an empty read after a deletion and a put', ['false-empty'], ({ write, read }) => [write('delete', 20), write('put', 30), read()]],
  ['either record while a write is under way', [], ({ start, read }) => [start('put'), read(FIRST), read(SECOND)]],
  ['a record that was replaced during the read', [], ({ startRead, write, endRead }) => {
    const read = startRead()
    write('put', 20)
    endRead(read, FIRST)
  }],
  ['either record after a write that failed', [], ({ checker, start, read }) => [checker.fail(start('put'), 'ERR_QUORUM', 20), read(FIRST), read(SECOND)]],
  ['an empty read after a failed deletion and a put', ['false-empty'], ({ checker, start, write, read }) => {
    checker.fail(start('delete'), 'ERR_QUORUM', 20)
    write('put', 30)
    read()
  }],
  ['a record that was refused', ['phantom'], ({ checker, start, read }) => [checker.fail(start('put'), 'ERR_CONFLICT'), read(SECOND)]],
  ['the record before an unconfirmed write', [], ({ start, acknowledge, read }) => [acknowledge(start('put'), 20, { unconfirmed: true }), read(FIRST)]],
  ['the same once the network has mended', ['stale-read'], ({ checker, start, acknowledge, read }) => {
    acknowledge(start('put'), 20, { unconfirmed: true })
    checker.noteMended()
    read(FIRST)
  }],
  ['a record that was read and then refused', ['phantom'], ({ checker, start, read }) => {
    const write = start('put')
    read(SECOND)
    checker.fail(write, 'ERR_CONFLICT')
  }],
  ['an empty read of a record that may have expired', [], ({ write, read }) => [write('put', 20, { mayExpireAt: 5_000 }), read()]],
  ['an empty read of one that cannot have yet', ['false-empty'], ({ write, read }) => [write('put', 20, { mayExpireAt: 60_000 }), read()]],
  ['an empty query for another tag', [], ({ write, startRead, endRead }) => [write('put', 20, { tag: 'red' }), endRead(startRead({ tag: 'blue' }))]],
  ['an empty query for its tag', ['false-empty'], ({ write, startRead, endRead }) => [write('put', 20, { tag: 'red' }), endRead(startRead({ tag: 'red' }))]],
  ['a query that gives another tag', ['phantom'], ({ startRead, endRead }) => endRead(startRead({ tag: 'red' }), FIRST)],
  ['conditional writes in a row', [], ({ write }) => [write('put', 20, { ifVersion: 10 }), write('put', 30, { ifVersion: 20 })]],
  ['two conditional writes from one version', ['two-winners'], ({ write }) => [write('put', 20, { ifVersion: 10 }), write('put', 30, { ifVersion: 10 })]],
  ['a conditional write from a replaced version', ['false-condition'], ({ write }) => [write('put', 20), write('put', 30, { ifVersion: 10 })]],
  ['a creation in a slot that is taken', ['false-condition'], ({ write }) => write('put', 20, { ifVersion: 0 })],
  ['two creations, each after a deletion', [], ({ write }) => {
    write('delete', 20)
    write('put', 30, { ifVersion: 0 })
    write('delete', 40)
    write('put', 50, { ifVersion: 0 })
  }],
  ['two creations after one deletion', ['two-winners'], ({ write }) => [write('delete', 20), write('put', 30, { ifVersion: 0 }), write('put', 40, { ifVersion: 0 })]],
  ['two creations long after a failed deletion', ['two-winners'], ({ checker, start, write }) => {
    checker.fail(start('delete'), 'ERR_QUORUM', 15)
    write('delete', 20)
    write('put', 30, { ifVersion: 0 })
    write('put', 40, { ifVersion: 0 })
  }],
  ['the record before one whose every copy was destroyed', [], ({ checker, write, read }) => {
    write('put', 20)
    checker.excuseLoss(checker.historyOf(KEY, SLOT), 10, 20)
    read(FIRST)
  }],
  ['an empty read though an older copy survived', ['false-empty'], ({ checker, write, read }) => {
    write('put', 20)
    checker.excuseLoss(checker.historyOf(KEY, SLOT), 10, 20)
    read()
  }]
]

describe('the checker', () => {
  it.each(CASES)('judges %s as %j', (_name, kinds, play) => {
    const history = newHistory()
    history.write('put', 10)
    play(history)
    expect(history.kinds()).toEqual(kinds)
  })

  it('reports a fault once, however many reads show it', () => {
    const { checker, write, read, kinds } = newHistory()
    write('put', 10)
    read()
    read()
    expect(kinds()).toEqual(['false-empty'])
    expect(checker.counts.wrongReads).toBe(2)
  })

  it("tells a violation with the slot's last writes, and the faults that were still felt", () => {
    const { journal, write, read } = newHistory()
    journal.noteFault('a short pause', 1_000)
    journal.noteFault('a long pause', 100_000)
    for (let version = 1; version <= 40; version++) write('put', version)
    journal.note('a write elsewhere', 'other key', SLOT)
    read()
    expect(storyOf(journal.violations[0])).toEqual([
      'false-empty at 82.000 s, in key slot:',
      "reader's get, begun at 81.000 s, gave nothing after put #39",
      '     0.000 s  a long pause',
      '    78.000 s  writer: put #38, begun at 77.000 s, acknowledged by 2 as version 39',
      '    80.000 s  writer: put #39, begun at 79.000 s, acknowledged by 2 as version 40'
    ])
  })
})
