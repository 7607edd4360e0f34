import { onTestFinished } from 'vitest'
import { openMemoryDatastore } from '../../src/node/directory/level.js'
import { parseKey } from '../../src/record/key.js'
import { isVisible } from '../../src/record/result.js'
import { Verifier } from '../../src/record/verifier.js'
import { Flag, OWN } from '../../src/store/layout.js'
import { LocalStore } from '../../src/store/local-store.js'
import { all } from './fixtures.js'

/** A clock that stands still, with no timers, so that a test decides when a sweep runs. */
export function stillClock (time = Date.UTC(2030, 0, 1)) {
  return { time, now () { return this.time }, after: () => () => {} }
}

export async function openStore ({ clock = stillClock(), datastore, ...rules }: any = {}) {
  datastore ??= await openMemoryDatastore()
  const verifier = new Verifier(rules)
  const store = new LocalStore(datastore, verifier, clock, () => {})
  await store.open()
  onTestFinished(async () => store.close())
  const entries = async key => (await all(store.entriesOf(parseKey(key).position))).flat()
  return {
    store,
    clock,
    datastore,
    entries,
    put: async (bundle, offer = {}) => (await store.put({ record: await verifier.verifyBundle(bundle, clock.now()), source: OWN, flags: Flag.replica, ...offer })).status,
    async values (key) {
      const held = await Promise.all((await entries(key)).map(async entry => store.read(entry)))
      return held.filter(one => one != null && isVisible(one, clock.now())).map(one => one!.record.fields().value)
    },
    /** Every row but the format marker. */
    rows: async () => Object.fromEntries((await all<any>(datastore.query({}))).map(({ key, value }) => [key.toString(), Buffer.from(value).toString('hex')]).filter(([key]) => key !== '/drs/meta'))
  }
}
