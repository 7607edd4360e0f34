// Base images made from this machine's own Node, for an engine that can reach no registry.
import { copyFile, cp, mkdir, realpath, rm, symlink, writeFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { findProgram } from '../support/debian.js'
import { attempt, forAll, run } from '../support/run.js'
import { Skip, interrupted } from '../support/trial.js'

/** What the Dockerfile, the trial and the manual's commands use of a base. */
const TOOLS = ['sh', 'env', 'cat', 'chmod', 'chown', 'id', 'ln', 'ls', 'mkdir', 'mv', 'rm', 'tar']
const NODE_IMAGE = 'drs-stand-in:node'
const BUILD_IMAGE = 'drs-stand-in:build'

/** Lays out both images' files. It needs the npm registry, so it runs outside the namespaces. */
export async function prepareStandIns (project: string, scratch: string): Promise<void> {
  const root = join(scratch, 'stand-in/node')
  const install = async (file: string, path: string): Promise<void> => cp(file, join(root, path), { dereference: true })
  for (const [file, path] of [[process.execPath, '/usr/local/bin/node'], ...TOOLS.map(name => [findProgram(name) as string, `/usr/bin/${name}`])]) {
    await install(file, path)
    for (const library of (await run(['ldd', file])).match(/\/\S+(?= \(0x)/g) ?? []) await install(library, library)
  }
  await symlink('usr/bin', join(root, 'bin'))
  for (const path of ['etc', 'root', 'tmp', 'home/node']) await mkdir(join(root, path), { recursive: true })
  await writeFile(join(root, 'etc/passwd'), 'root:x:0:0::/root:/bin/sh\nnode:x:1000:1000::/home/node:/bin/sh\n')
  await writeFile(join(root, 'etc/group'), 'root:x:0:\nnode:x:1000:\n')
  // Native modules link against parts of glibc that Node itself may not.
  const libc = /\/\S+\/libc\.so\.6/.exec(await run(['ldd', process.execPath]))?.[0]
  if (libc == null) throw new Skip('A stand-in base image needs a Node that is linked against glibc.')
  for (const name of ['libpthread.so.0', 'libdl.so.2', 'librt.so.1']) await install(join(dirname(libc), name), join(dirname(libc), name))
  await run(['chmod', '-R', 'a+rX', root])
  await run(['chmod', '1777', join(root, 'tmp')])

  const buildRoot = join(scratch, 'stand-in/build')
  await run(['cp', '--archive', '--link', root, buildRoot])
  await prepareNpm(project, buildRoot)
}

/** npm, with a cache that holds all that the lock file names. */
async function prepareNpm (project: string, root: string): Promise<void> {
  const npm = dirname(dirname(await realpath(process.env.npm_execpath ?? findProgram('npm') as string)))
  await cp(npm, join(root, 'usr/local/lib/node_modules/npm'), { recursive: true })
  await symlink('../lib/node_modules/npm/bin/npm-cli.js', join(root, 'usr/local/bin/npm'))

  const cwd = join(root, 'project')
  await mkdir(cwd)
  for (const file of ['package.json', 'package-lock.json']) await copyFile(join(project, file), join(cwd, file))
  await run(['npm', 'ci', '--prefix', cwd, '--cache', join(root, 'root/.npm'), '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'], { cwd, signal: interrupted, timeoutMs: 600_000 })
  // The cache is keyed by address.
  await writeFile(join(root, 'root/.npmrc'), `offline=true\nupdate-notifier=false\nregistry=${await run(['npm', 'config', 'get', 'registry'], { cwd })}\n`)
  await rm(cwd, { recursive: true })
}

/** Resolves with the Dockerfile's build arguments. */
export async function importStandIns (scratch: string): Promise<string[]> {
  await forAll([[NODE_IMAGE, 'node'], [BUILD_IMAGE, 'build']], async ([image, root]) => run(
    ['bash', '-o', 'pipefail', '-c', 'tar -c . | docker import --change "ENV PATH=/usr/local/bin:/usr/bin" - "$1"', 'import', image],
    { cwd: join(scratch, 'stand-in', root) }
  ))
  const { status, stderr } = await attempt(['docker', 'run', '--rm', NODE_IMAGE, 'sh', '-c', ':'])
  if (status !== 0) throw new Skip(`The engine started, but it cannot run a container: ${stderr.trim()}`)
  return [`NODE_IMAGE=${NODE_IMAGE}`, `BUILD_IMAGE=${BUILD_IMAGE}`]
}
