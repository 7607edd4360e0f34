import { mkdir, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { openDatastore } from '../../../src/node/directory/datastores.js'
import { tempDirectory } from '../../support/fixtures.js'

it('never starts an empty store beside one of the other kind', async () => {
  const directory = await tempDirectory()
  await writeFile(join(directory, 'records.sqlite'), '')
  await expect(openDatastore(directory, 'level')).rejects.toThrow('holds a sqlite store; use --datastore sqlite')
  await mkdir(join(directory, 'records'))
  await expect(openDatastore(directory)).rejects.toThrow('holds a level store and a sqlite store')
})
