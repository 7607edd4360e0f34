import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { blankSettingsIn } from '../../src/daemon/blank-settings.js'
import { loadConfig } from '../../src/daemon/config.js'
import { tempDirectory } from '../support/fixtures.js'

const address = '/ip4/127.0.0.1/tcp/1'

it.each([
  [{}, {}, []],
  [{ bootstrap: [] }, { DRS_GATEWAY: '' }, []],
  [{ bootstrap: address, network: 'prod' }, { DRS_BOOTSTRAP: '', DRS_NETWORK: '' }, []],
  [{ mdns: true }, { DRS_BOOTSTRAP: '' }, []],
  [{}, { DRS_BOOTSTRAP: ',' }, ['DRS_BOOTSTRAP is empty']],
  [{ bootstrap: [''] }, {}, ['bootstrap in']],
  [{ bootstrapFile: 'peers.txt' }, {}, ['The peer list']],
  [{}, { DRS_ALLOW_SIGNERS: '', DRS_NETWORK: ' ', DRS_ANNOUNCE: '' }, ['anyone may write', 'default network', 'DRS_ANNOUNCE']]
])('with the file %j and the variables %j, warns of %j', async (file, environment, warnings) => {
  const directory = await tempDirectory()
  await writeFile(join(directory, 'config.json'), JSON.stringify(file))
  await writeFile(join(directory, 'peers.txt'), '# none\n')
  const config = await loadConfig(directory, {}, environment)
  expect(await blankSettingsIn(directory, config, {}, environment)).toEqual(warnings.map(text => expect.stringContaining(text)))
})
