// A Docker engine that lives in the trial's namespaces, for machines that run none.
import { spawn } from 'node:child_process'
import { existsSync, openSync } from 'node:fs'
import { mkdir, readFile, readdir, rm, rmdir, writeFile } from 'node:fs/promises'
import { freemem } from 'node:os'
import { basename, join } from 'node:path'
import { attempt, lastLines, run } from '../support/run.js'
import { Skip, eventually, messageOf } from '../support/trial.js'

export const ENGINE_PROGRAMS = { docker: 'docker.io', dockerd: 'docker.io', 'docker-compose': 'docker-compose', iptables: 'iptables' }

const CGROUPS = '/sys/fs/cgroup'
const AMPLE_MEMORY_BYTES = 12 * 2 ** 30

/** The version of the engine that the `docker` command reaches, if there is one. */
export async function engineVersion (): Promise<string | undefined> {
  const { status, stdout } = await attempt(['docker', 'version', '--format', '{{.Server.Version}}'], { timeoutMs: 20_000 })
  return status === 0 ? stdout.trim() : undefined
}

/** Starts the engine, and points this process's `docker` commands at it. It ends with the namespaces. */
export async function startEngine (scratch: string): Promise<void> {
  const logFile = join(scratch, 'dockerd.log')
  for (const name of Object.keys(process.env).filter(name => name.startsWith('DOCKER_'))) delete process.env[name]
  Object.assign(process.env, { DOCKER_HOST: 'unix:///run/docker.sock', DOCKER_CONFIG: join(scratch, 'client'), DOCKER_BUILDKIT: '0' })
  try {
    // The engine writes to /etc/docker and /opt/containerd. An overlay hides the mount of our own resolv.conf.
    const resolvConf = await readFile('/etc/resolv.conf')
    for (const directory of ['/etc', '/opt'].filter(existsSync)) await shield(directory)
    await rm('/etc/resolv.conf', { force: true })
    await writeFile('/etc/resolv.conf', resolvConf)
    await writeFile('/run/daemon.json', '{}')
    const log = openSync(logFile, 'w')
    const flags = ['--config-file=/run/daemon.json', `--data-root=${await makeDataRoot(scratch)}`, `--cgroup-parent=/${basename(scratch)}`, '--bridge=none']
    const engine = spawn('dockerd', flags, { stdio: ['ignore', log, log] })
    engine.on('error', () => {}).unref()
    await eventually(async () => {
      if (engine.exitCode != null || engine.signalCode != null) throw new Skip('it ended')
      if (await engineVersion() == null) throw new Error('it does not answer')
    }, 60_000)
  } catch (error) {
    throw new Skip(`No Docker engine is running, and one could not be started: ${messageOf(error)}\n${lastLines(await readFile(logFile, 'utf8').catch(() => ''), 5)}`)
  }
}

/** On a slow disk, the layers of a build take minutes to write and to remove. In memory they end with the namespaces. */
async function makeDataRoot (scratch: string): Promise<string> {
  const root = join(scratch, 'engine')
  await mkdir(root)
  if (freemem() >= AMPLE_MEMORY_BYTES) await run(['mount', '-t', 'tmpfs', 'tmpfs', root])
  return root
}

/** From now on, what is written under `directory` goes to memory. */
async function shield (directory: string): Promise<void> {
  const [upper, work] = ['upper', 'work'].map(name => join('/run/shield', directory, name))
  for (const path of [upper, work]) await mkdir(path, { recursive: true })
  await run(['mount', '-t', 'overlay', '-o', `lowerdir=${directory},upperdir=${upper},workdir=${work}`, 'overlay', directory])
}

/** Control groups are all that an engine leaves outside its namespaces. */
export async function removeCgroups (scratch: string): Promise<void> {
  const remove = async (group: string): Promise<void> => {
    for (const entry of await readdir(group, { withFileTypes: true })) {
      if (entry.isDirectory()) await remove(join(group, entry.name))
    }
    await rmdir(group)
  }
  // Version 1 has a tree for each controller, and version 2 a single one.
  for (const tree of ['.', ...await readdir(CGROUPS).catch(() => [])]) {
    const group = join(CGROUPS, tree, basename(scratch))
    if (existsSync(group)) await remove(group).catch(error => console.error(`Cannot remove ${group}: ${messageOf(error)}`))
  }
}
