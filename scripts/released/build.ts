// Builds a release from git history, in a folder outside the work tree.
import { existsSync } from 'node:fs'
import { mkdir, readFile, symlink } from 'node:fs/promises'
import { join } from 'node:path'
import { attempt, run } from '../support/run.js'
import { Skip, interrupted } from '../support/trial.js'
import type { Release } from './releases.js'

/** By path under the project. */
type Packages = Record<string, { version?: string, optional?: boolean } | undefined>

const NPM_TIMEOUT_MS = 600_000

export async function requireHistory (root: string, releases: Release[]): Promise<void> {
  if (!existsSync(join(root, '.git'))) throw new Skip('Releases are built from git history. Run it in a clone.')
  for (const { name, commit } of releases) {
    const lookup = await attempt(['git', 'cat-file', '-e', `${commit}^{commit}`], { cwd: root })
    if (lookup.status === 0) continue
    const isShallow = await run(['git', 'rev-parse', '--is-shallow-repository'], { cwd: root }) === 'true'
    if (isShallow) throw new Skip(`This shallow clone lacks the release ${name}. Run git fetch --unshallow.`)
    // A skip here would let a mistyped hash turn every check off.
    throw new Error(`The history is whole, and has no commit ${commit}. Correct ${name} in the list of releases.`)
  }
}

export async function buildRelease (root: string, commit: string, folder: string): Promise<void> {
  const archive = `${folder}.tar`
  await mkdir(folder)
  await run(['git', 'archive', '--output', archive, commit], { cwd: root, signal: interrupted })
  await run(['tar', '-xf', archive, '-C', folder], { signal: interrupted })

  if (await hasDependenciesOf(folder, root)) {
    await symlink(join(root, 'node_modules'), join(folder, 'node_modules'))
  } else {
    await npm(folder, ['ci', '--include=dev', '--prefer-offline', '--no-audit', '--no-fund'])
  }
  // It does nothing where `npm ci` has just run it.
  await npm(folder, ['run', 'prepare'])
}

/** Whether `root` has installed each package of the release's lock file, at the same version and place. */
async function hasDependenciesOf (release: string, root: string): Promise<boolean> {
  const wanted = await packagesIn(join(release, 'package-lock.json'))
  const locked = await packagesIn(join(root, 'package-lock.json'))
  const installed = await packagesIn(join(root, 'node_modules', '.package-lock.json'))
  delete wanted['']
  return Object.entries(wanted).every(([path, entry]) => {
    // Optional packages for other platforms are locked, but never installed.
    const present = installed[path] ?? (entry?.optional === true ? locked[path] : undefined)
    return present?.version === entry?.version
  })
}

async function packagesIn (lockFile: string): Promise<Packages> {
  return JSON.parse(await readFile(lockFile, 'utf8')).packages
}

async function npm (folder: string, args: string[]): Promise<void> {
  // `npm run` passes on this project's own settings, which are not the release's.
  const own = Object.keys(process.env).filter(name => /^npm_config_(allow_scripts|omit_lockfile)/.test(name))
  const env = Object.fromEntries(own.map(name => [name, undefined]))
  await run(['npm', '--prefix', folder, ...args], { cwd: folder, env, timeoutMs: NPM_TIMEOUT_MS, signal: interrupted })
}
