import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { Keyring } from '../../../src/node/directory/keyring.js'
import { coded, newSigner, tempDirectory } from '../../support/fixtures.js'

it('does not pass a folder that it cannot read for an empty one', async () => {
  const directory = await tempDirectory()
  await writeFile(join(directory, 'keys'), '')
  const damaged: unknown[] = []
  await new Keyring(directory, error => damaged.push(error)).all()
  expect(damaged).toMatchObject([coded('ERR_STORAGE')])
})

it('keeps its other keys when one file is damaged, and stays inside its directory', async () => {
  const directory = await tempDirectory()
  const damaged: unknown[] = []
  const keyring = new Keyring(directory, error => damaged.push(error))
  const { key } = await newSigner()
  for (const name of ['café', 'spoilt']) await keyring.add(name, key)
  expect([...(await keyring.all()).keys()]).toEqual(['café', 'spoilt'])
  await writeFile(join(directory, 'keys', 'spoilt.key'), 'oops')
  expect([...(await keyring.all()).keys()]).toEqual(['café'])
  expect(damaged).toMatchObject([{ message: expect.stringContaining('spoilt.key') }])
  for (const name of ['../up', '.hidden', '', 'a/b']) await expect(keyring.add(name, key)).rejects.toMatchObject(coded('ERR_INVALID_ARGUMENT'))
})
