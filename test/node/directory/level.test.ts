import { symlink } from 'node:fs/promises'
import { join, relative } from 'node:path'
import { LevelDatastore } from 'datastore-level'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { createNode } from '../../../src/index.js'
import { openRecordsDatastore } from '../../../src/node/directory/level.js'
import { SECOND, TestClock } from '../../support/clock.js'
import { drs } from '../../support/daemon.js'
import { coded, startNode, tempDirectory, valuesOf } from '../../support/fixtures.js'

const IN_USE = coded('ERR_DIRECTORY_IN_USE')

describe('a directory that this process has open', () => {
  it('is refused under any spelling, and stays locked against other processes', async () => {
    const root = await tempDirectory()
    const directory = join(root, 'node')
    const first = await startNode({ directory })
    await symlink(directory, join(root, 'link'))
    for (const spelling of [directory, `${directory}/../node/`, relative('.', directory), join(root, 'link')]) {
      await expect(createNode({ directory: spelling })).rejects.toMatchObject(IN_USE)
    }
    expect((await drs(['check', '--dir', directory])).stderr).toContain('ERR_DIRECTORY_IN_USE')

    await first.stop()
    const second = await startNode({ directory })
    await expect(first.start()).rejects.toMatchObject(IN_USE)
    await second.services.drs.publish('k', 1)
  })

  it('goes to one of two that open it at once', async () => {
    const directory = await tempDirectory()
    const outcomes = await Promise.allSettled([startNode({ directory }), startNode({ directory: `${directory}/.` })])
    expect(outcomes.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected'])
  })

  it.skipIf(process.platform === 'win32')('is refused when other code has opened its LevelDB', async () => {
    const directory = await tempDirectory()
    const own = new LevelDatastore(`${directory}/./records`)
    await own.open()
    onTestFinished(async () => own.close())
    await expect(createNode({ directory })).rejects.toMatchObject(IN_USE)
  })
})

it('a store that could not be reopened after a failed write tries again by itself', async () => {
  const [datastore, clock] = [await openRecordsDatastore(await tempDirectory()), new TestClock()]
  onTestFinished(async () => datastore.close())
  const store = (await startNode({ datastore, clock })).services.drs
  await store.publish('k', 1)
  const fault = new Error('IO error: Too many open files')
  const batch = Object.assign(datastore.db.batch(), { write: async () => { throw fault } })
  vi.spyOn(datastore.db, 'batch').mockReturnValueOnce(batch as any)
  const open = vi.spyOn(datastore.db, 'open').mockRejectedValue(fault)
  await expect.poll(async () => store.publish('k', 1).then(() => false, () => datastore.db.status)).toBe('closed')

  open.mockRestore()
  await expect.poll(() => (clock.advance(SECOND), store.status().writable)).toBe(true)
  expect(valuesOf(await store.get('k'))).toEqual([1])
})
