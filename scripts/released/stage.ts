// The folder and the processes of one group of checks. None of the processes outlives it.
import { mkdtemp, readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { Api } from './api.js'
import { saveChainInfo } from './drand.js'
import { Drs } from './drs.js'
import { assertHas, inTime } from './expect.js'
import type { Process } from './drs.js'
import type { Version } from './version.js'

export interface Daemon {
  /** For messages. */
  title: string
  peerId: string
  /** Where peers dial it. */
  address: string
  gateway: string | null
  api: Api
  /** The command of its own version. */
  drs: Drs
  /** Fails unless it stops cleanly. */
  stop(): Promise<void>
}

export class Stage {
  private readonly processes: Process[] = []

  constructor (private readonly folder: string) {}

  /** The file that describes the local drand chain to every node. */
  get chainInfo (): string {
    return this.path('drand.json')
  }

  path (name: string): string {
    return join(this.folder, name)
  }

  spawn (drs: Drs, words: string[]): Process {
    const started = drs.spawn(words)
    this.processes.push(started)
    return started
  }

  /** `name` picks the data directory, so a second start under it opens what the first one left. */
  async start (version: Version, name: string, flags: string[] = []): Promise<Daemon> {
    const title = `the ${name} (${version.name})`
    const drs = new Drs(version, this.path(name))
    const daemon = this.spawn(drs, ['daemon', '--json', '--drand-chain', this.chainInfo, ...flags])
    await inTime(daemon.printed('\n'), `${title} to start`)
    const [{ peerId, addresses, api, gateway }] = daemon.lines()
    const token = await readFile(join(drs.directory, 'api.token'), 'utf8')
    const stop = async (): Promise<void> => {
      const { code } = await inTime(daemon.stop(), `${title} to stop`)
      assertHas(code, 0, `the exit status of ${title}`)
    }
    return { title, peerId, address: addresses[0], gateway, api: new Api(title, api, token.trim()), drs, stop }
  }

  async clear (): Promise<void> {
    await Promise.all(this.processes.map(async started => started.stop('SIGKILL')))
  }
}

export async function onStage (scratch: string, work: (stage: Stage) => Promise<void>): Promise<void> {
  const stage = new Stage(await mkdtemp(join(scratch, 'stage-')))
  await saveChainInfo(stage.chainInfo)
  try {
    await work(stage)
  } finally {
    await stage.clear()
  }
}
