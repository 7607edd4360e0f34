import { expect, it } from 'vitest'
import { Keyring } from '../../src/node/directory/keyring.js'
import { drs } from '../support/daemon.js'
import { newSigner, tempDirectory } from '../support/fixtures.js'
import { daemonFor } from './support.js'

it('admits a node before its first start, renews it and expels another', async () => {
  const [cwd, directory, authority, other] = await Promise.all([tempDirectory(), tempDirectory(), newSigner(), newSigner()])
  await new Keyring(cwd).add('authority', authority.key)
  const sign = async (...words: string[]) => drs([...words, '--signer', 'authority', '--dir', cwd], { cwd })
  const peer = (await drs(['key', 'id', '--dir', directory])).stdout.trim()
  await Promise.all([sign('admit', peer, '--expires', '7d', '-o', 'first.car'), sign('admit', peer, '-o', 'second.car')])
  await new Keyring(directory).add('authority', authority.key)
  const [daemon, inspection] = await Promise.all([
    daemonFor(directory, ['--authority', authority.id.toString(), '--certificate', 'first.car'], { cwd }),
    drs(['inspect', 'second.car', '--dir', cwd], { cwd }),
    sign('expel', other.id.toString(), '-o', 'expulsion.car')
  ])
  const run = async (...words: string[]) => daemon.drs(words, { cwd })
  expect(inspection.stdout).toContain(`Valid: a signed certificate that admits ${peer}`)
  expect((await run('status')).stdout).toMatch(/membership +member until .*certificate ends in 6 days/s)

  const [renewal, imported] = await Promise.all([run('put', '--bundle', 'second.car'), run('import', 'expulsion.car')])
  expect(renewal.stdout).toMatch(/^Certified: this node is a member until/)
  expect(imported.stdout).toBe('1 stored.\n')
  expect((await run('expel', other.id.toString(), '--signer', 'authority', '--json')).lines())
    .toEqual([{ expelled: other.id.toString(), records: false, changed: false }])
})
