import { describe, expect, it } from 'vitest'
import { textKey } from '../../support/forge.js'
import { BAD_KEYS, positionOf, sharedReplica } from './support.js'

const { connect, expectRefusals } = sharedReplica()
const unwatch = (name: string) => ({ op: 'unwatch', key: textKey(name) })

describe('unwatch', () => {
  it('answers with nothing, and ends the pushes of that key to that peer', async () => {
    const [leaver, stayer] = [await connect(), await connect()]
    const names = ['left', 'kept']
    for (const { send } of [leaver, stayer]) for (const name of names) await send({ op: 'watch', key: textKey(name) })
    expect([await leaver.send(unwatch('left')), await leaver.send(unwatch('never watched'))]).toEqual([{}, {}])
    for (const name of names) await stayer.put(name)
    await expect.poll(() => [leaver, stayer].map(({ pushes }) => pushes.map(({ position }) => position)))
      .toEqual([[positionOf('kept')], names.map(positionOf)])
    expect(await leaver.send({ op: 'watch', key: textKey('left') })).toEqual({ renewed: false })
  })

  it('refuses a malformed key', async () => expectRefusals(unwatch('fields'), BAD_KEYS))
})
