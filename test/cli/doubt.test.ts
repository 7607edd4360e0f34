import { join } from 'node:path'
import { expect, it, onTestFinished } from 'vitest'
import { connect } from '../../src/cli/connect.js'
import { spawnDrs } from '../support/daemon.js'
import { newSigner, startNode, tempDirectory } from '../support/fixtures.js'
import { daemonFor } from './support.js'

it('in a zone in doubt, each command says so or says what it waits for', async () => {
  const root = await tempDirectory()
  const first = await daemonFor(join(root, 'a'), ['--away-time', '4s'])
  const flags = ['--away-time', '4s', '--bootstrap', first.addresses[0]]
  const others = await Promise.all(['b', 'c', 'd'].map(async name => daemonFor(join(root, name), flags)))
  const client = await connect(first.directory)
  await expect.poll(async () => client.status()).toMatchObject({ peers: 3, zones: { short: 0, inDoubt: 0 } })
  expect((await first.drs(['put', 'k', 'v', '--strict'])).code).toBe(0)
  await Promise.all(others.slice(1).map(async daemon => daemon.stop('SIGKILL')))

  const adviceOf = (args: string[]) => {
    const { child } = spawnDrs([...args, '--dir', first.directory])
    onTestFinished(() => { child.kill('SIGKILL') })
    return new Promise(resolve => child.stderr.once('data', data => resolve(`${data}`)))
  }
  const watching = adviceOf(['watch', 'k', '--strict'])
  expect((await first.drs(['pin', 'k', '--json'])).lines()).toEqual([{ key: 'k', records: 1, unconfirmed: true }])
  expect(await watching).toContain('Not caught up yet')
  await expect.poll(async () => JSON.parse((await first.drs(['get', 'unknown', '--json'])).stderr).error)
    .toMatchObject({ code: 'ERR_NOT_FOUND', unconfirmed: true })
  expect(await adviceOf(['leave'])).toContain('drs peers --forget')
})

it('a client that forgets a peer says that the servers still wait', async () => {
  const server = await startNode({ listen: ['/ip4/127.0.0.1/tcp/0'], directory: await tempDirectory() })
  const client = await daemonFor(await tempDirectory(), ['--client', '--bootstrap', `${server.getMultiaddrs()[0]}`])
  const { id } = await newSigner()
  expect(await client.drs(['peers', '--forget', `${id}`])).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('the servers go on waiting')
  })
})
