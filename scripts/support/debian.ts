// Borrows programs from Debian's packages. Installing them would change the machine, and would start Docker on its network.
import { existsSync } from 'node:fs'
import { mkdir, readdir, symlink } from 'node:fs/promises'
import { delimiter, join } from 'node:path'
import { run } from './run.js'
import { Skip, interrupted, messageOf, step } from './trial.js'

/** The package that has each program. */
export type Programs = Record<string, string>

/** An ordinary user's path lacks the system's own tools. */
export const SYSTEM_PATH = [process.env.PATH, '/usr/sbin', '/sbin'].join(delimiter)

export function findProgram (name: string): string | undefined {
  return SYSTEM_PATH.split(delimiter).map(directory => join(directory, name)).find(existsSync)
}

/** Unpacks the programs that are missing, with what they depend on, into `directory`/usr. */
export async function unpackMissing (programs: Programs, directory: string): Promise<void> {
  const packages = [...new Set(Object.entries(programs).filter(([name]) => findProgram(name) == null).map(([, source]) => source))]
  if (packages.length === 0) return
  if (findProgram('apt-get') == null) throw new Skip(`Install these packages, or their like on this system: ${packages.join(', ')}.`)

  const [lists, archives] = [join(directory, 'lists'), join(directory, 'archives')]
  const apt = ['apt-get', '--quiet', '--yes', ...[`Dir::State::Lists=${lists}`, `Dir::Cache=${directory}`, `Dir::Cache::Archives=${archives}`, 'Debug::NoLocking=true'].flatMap(option => ['-o', option])]
  await step(`unpack ${packages.join(', ')}`, async () => {
    for (const path of [lists, archives]) await mkdir(join(path, 'partial'), { recursive: true })
    try {
      await run([...apt, 'update'], { signal: interrupted })
      await run([...apt, 'install', '--download-only', '--no-install-recommends', ...packages], { signal: interrupted, timeoutMs: 600_000 })
    } catch (error) {
      throw new Skip(`Cannot download ${packages.join(', ')}: ${messageOf(error)}`)
    }
    // Some packages still name /sbin and /lib, which are links into /usr.
    for (const name of ['bin', 'sbin', 'lib']) {
      await mkdir(join(directory, 'usr', name), { recursive: true })
      await symlink(join('usr', name), join(directory, name))
    }
    for (const file of (await readdir(archives)).filter(name => name.endsWith('.deb'))) {
      await run(['bash', '-o', 'pipefail', '-c', 'dpkg-deb --fsys-tarfile "$1" | tar -x --keep-directory-symlink -C "$2"', 'unpack', join(archives, file), directory], { signal: interrupted })
    }
    // The package's install script would make this link.
    if (existsSync(join(directory, 'usr/sbin/iptables-nft'))) await symlink('iptables-nft', join(directory, 'usr/sbin/iptables'))
  })
}
