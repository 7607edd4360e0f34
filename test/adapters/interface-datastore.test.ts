// The published suite, on both of our datastores.
import { randomUUID } from 'node:crypto'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { interfaceDatastoreTests } from 'interface-datastore-tests'
import { afterAll, afterEach, beforeAll, beforeEach, describe, it } from 'vitest'
import { recordDatastore } from '../../src/adapters/datastore.js'
import { SqliteDatastore } from '../../src/node/directory/sqlite.js'
import { createTestnet } from '../../src/node/testnet.js'
import type { Testnet } from '../../src/node/testnet.js'

const mochaIt = (name, run) => it(name, async () => run.call({ timeout () {} }), 180_000)
Object.assign(globalThis, { describe, it: mochaIt, before: beforeAll, after: afterAll, beforeEach, afterEach })

describe('recordDatastore on four nodes', () => {
  let testnet: Testnet
  beforeAll(async () => { testnet = await createTestnet({ size: 4, replicas: 3 }) })
  afterAll(async () => testnet.stop())

  interfaceDatastoreTests({ setup: () => recordDatastore(testnet.nodes[0].services.drs, { name: randomUUID() }), teardown () {} })
})

describe.skipIf(process.getBuiltinModule('node:sqlite') == null)('SqliteDatastore', () => {
  interfaceDatastoreTests({
    async setup () {
      const datastore = new SqliteDatastore(join(await mkdtemp(join(tmpdir(), 'drs-test-')), 'data.sqlite'))
      await datastore.open()
      return datastore
    },
    async teardown (datastore) {
      await datastore.close()
      await rm(dirname(datastore.path), { recursive: true })
    }
  })
})
