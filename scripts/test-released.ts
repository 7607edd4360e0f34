// Builds each release from git history, and checks that today's code works with its tools, its daemons and its data.
// Both sides are driven through public names only: the manifest's `bin` and `exports`, flags and HTTP routes.
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { buildRelease, requireHistory } from './released/build.js'
import { checkClient } from './released/client.js'
import { checkCommand } from './released/command.js'
import { checkDirectories } from './released/directories.js'
import { checkMembers } from './released/members.js'
import { checkNetwork } from './released/network.js'
import { RELEASES } from './released/releases.js'
import { announceNoSqlite, findSqliteNode } from './released/sqlite-node.js'
import { onStage } from './released/stage.js'
import { checkUpgrade } from './released/upgrade.js'
import { versionIn } from './released/version.js'
import { forAll } from './support/run.js'
import { step, trial } from './support/trial.js'
import type { Version } from './released/version.js'

const ROOT = fileURLToPath(new URL('..', import.meta.url))

/** The tools come first: the later checks use HTTP too, and would take the blame for a broken route. */
async function checkRelease (release: Version, today: Version, scratch: string, sqliteNode?: string): Promise<void> {
  await onStage(scratch, async stage => {
    const daemon = await stage.start(today, 'daemon', ['--gateway', '127.0.0.1:0'])
    const peer = await stage.start(today, 'peer', ['--bootstrap', daemon.address])
    await checkCommand(stage, release, daemon, peer)
    await checkClient(release, daemon)
  })

  // Starting processes takes most of the time, so groups that share nothing run side by side.
  await forAll([[release, today], [today, release]], async ([asking, answering]) => {
    await onStage(scratch, async stage => checkNetwork(stage, asking, answering))
  })

  await forAll([checkUpgrade, checkMembers], async checkGroup => {
    await onStage(scratch, async stage => checkGroup(stage, release, today))
  })

  const datastores = [{ datastore: 'level', node: process.execPath }]
  if (sqliteNode != null) datastores.push({ datastore: 'sqlite', node: sqliteNode })
  await forAll(datastores, async ({ datastore, node }) => {
    await onStage(scratch, async stage => checkDirectories(stage, { ...release, node }, { ...today, node }, datastore))
  })
}

await trial('released', async () => {
  await requireHistory(ROOT, RELEASES)
  const sqliteNode = await findSqliteNode()
  const today = await versionIn(ROOT, 'today')
  const scratch = await mkdtemp(join(tmpdir(), 'drs-released-'))
  try {
    for (const { name, commit } of RELEASES) {
      const folder = join(scratch, commit)
      await step(`build ${name} from ${commit.slice(0, 7)}`, async () => buildRelease(ROOT, commit, folder))
      await checkRelease(await versionIn(folder, name), today, scratch, sqliteNode)
    }
  } finally {
    await rm(scratch, { recursive: true, force: true })
  }
  if (sqliteNode == null) announceNoSqlite()
  return undefined
})
