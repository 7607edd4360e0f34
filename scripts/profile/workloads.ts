// Each workload warms up, and then saves a profile of each of its phases.
import { copyFile, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { range, timeEach } from '../support/figures.js'
import { eventually } from '../support/trial.js'
import { record } from './record.js'

export interface Setting {
  /** For the nodes' data. */
  directory: string
  replicas: number
  /** How long each phase lasts. */
  seconds: number
  /** Where the profile of a phase goes. */
  pathFor(phase: string): string
}

const PEERS_IN_FLIGHT = 16
const PEERS_BATCH = 256

/** One of three daemons, under the load of bench:cluster. */
async function cluster ({ directory, seconds, pathFor }: Setting): Promise<void> {
  const { ClusterLoad } = await import('../bench/cluster-load.js')
  const { drsCluster } = await import('../bench/clusters.js')
  const saved = join(directory, 'saved.cpuprofile')
  const node = [process.execPath, '--import', new URL('on-signal.js', import.meta.url).href]
  const daemons = await drsCluster(directory, { node, env: { PROFILE_PATH: saved } })
  try {
    const load = new ClusterLoad(daemons)
    for (const phase of ['puts', 'gets'] as const) {
      await load[phase](seconds)
      process.kill(daemons.pids[0], 'SIGUSR2')
      await load[phase](seconds)
      process.kill(daemons.pids[0], 'SIGUSR2')
      const path = pathFor(phase)
      await eventually(async () => copyFile(saved, path))
      await rm(saved)
    }
  } finally {
    await daemons.stop()
  }
}

/** New clients that read the key of bench:key. */
async function key ({ directory, replicas, pathFor }: Setting): Promise<void> {
  const { CrowdedKey } = await import('../bench/crowded-key.js')
  const crowded = new CrowdedKey()
  try {
    await crowded.start(directory, replicas)
    await crowded.fill(await crowded.newClient())
    await crowded.read(await crowded.newClient())
    const readers = await Promise.all(range(3).map(async () => crowded.newClient()))
    await record(pathFor('read'), async () => {
      for (const reader of readers) await crowded.read(reader)
    })
  } finally {
    await crowded.stop()
  }
}

/** The 32 nodes of npm run bench, all in this process. */
async function peers ({ directory, replicas, seconds, pathFor }: Setting): Promise<void> {
  const { drs } = await import('../bench/systems.js')
  const system = await drs(replicas, directory)
  const keys: string[] = []
  let gets = 0
  const batches = {
    async puts (): Promise<void> {
      const fresh = await Promise.all(range(PEERS_BATCH).map(async () => system.newKey()))
      await timeEach(PEERS_BATCH, PEERS_IN_FLIGHT, async index => system.put(fresh[index]))
      await system.settle?.()
      keys.push(...fresh)
    },
    async gets (): Promise<void> {
      await timeEach(PEERS_BATCH, PEERS_IN_FLIGHT, async () => system.get(keys[gets++ % keys.length]))
    }
  }
  const repeat = async (batch: () => Promise<void>): Promise<void> => {
    for (const end = performance.now() + seconds * 1_000; performance.now() < end;) await batch()
  }
  try {
    await repeat(batches.puts)
    await record(pathFor('puts'), async () => repeat(batches.puts))
    await batches.gets()
    // A reader checks a record only once, so the profile ends before any key comes up again.
    await record(pathFor('gets'), async () => {
      while (gets < keys.length) await batches.gets()
    })
  } finally {
    await system.stop()
  }
}

export const WORKLOADS: Record<string, (setting: Setting) => Promise<void>> = { cluster, key, peers }
