// Trials of one daemon and its disk. It is alone, so nobody can restore what it loses.
import { equal, ok, rejects } from 'node:assert'
import { mkdir, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { drs } from '../../test/support/daemon.js'
import { range } from '../support/figures.js'
import { run } from '../support/run.js'
import { eventually } from '../support/trial.js'
import { meanwhile } from './stage.js'
import type { Member } from './cluster.js'
import type { Trial } from './stage.js'

async function expectClean ({ directory }: Member): Promise<void> {
  const { code, stdout, stderr } = await drs(['check', '--dir', directory])
  equal(code, 0, `drs check: ${stdout}${stderr}`)
}

export function killDuringWrites (times: number): Trial {
  return {
    async run ({ cluster, history, random }) {
      let daemon = await cluster.add()
      for (const round of range(times)) {
        const target = daemon
        const writers = range(8).map(writer => {
          let count = 0
          // Half of the writes are to new keys, and half replace or delete old ones.
          return async () => history.write(target, `key ${writer}/${++count % 2 === 0 ? `${round}/${count}` : count}`, count % 7 === round % 7 ? 'delete' : 'put', 200)
        })
        const { acknowledged } = history.counts
        await meanwhile(writers, async () => {
          await eventually(async () => ok(history.counts.acknowledged > acknowledged))
          await sleep(random.below(200))
          await cluster.kill(target)
        })
        await expectClean(target)
        daemon = await cluster.restart(target)
        await history.expectFullStrength([daemon], 1)
      }
      await history.audit([daemon])
      return `${times} kills; all ${history.counts.acknowledged} acknowledged writes were there, and drs check was clean each time`
    }
  }
}

export const fullDisk: Trial = {
  needsNamespace: true,
  async run ({ cluster, history, scratch }) {
    const disk = join(scratch, 'disk')
    await mkdir(disk)
    await run(['mount', '-t', 'tmpfs', '-o', 'size=40m', 'tmpfs', disk])
    try {
      const daemon = await cluster.add({}, join(disk, 'node'))
      const write = async (): Promise<string | undefined> => history.write(daemon, `key ${history.keys.length}`, 'put', 20_000)
      for (const round of range(2)) {
        for (let count = 0; count < 20; count++) equal(await write(), undefined)
        await rejects(writeFile(join(disk, 'ballast'), Buffer.alloc(2 ** 26)), { code: 'ENOSPC' })
        for (let count = 0; count < 5; count++) equal(await write(), 'ERR_STORAGE', `round ${round}`)
        equal((await daemon.client.status()).writable, false)
        await history.audit([daemon])
        await rm(join(disk, 'ballast'))
      }
      for (let count = 0; count < 20; count++) equal(await write(), undefined)
      await cluster.kill(daemon)
      await expectClean(daemon)
      await history.audit([await cluster.restart(daemon)])
      return `${history.counts.unacknowledged} writes to a full disk failed with ERR_STORAGE while reads went on; all ${history.counts.acknowledged} others survived a kill`
    } finally {
      await cluster.kill(...cluster.members)
      await run(['umount', disk])
    }
  }
}
