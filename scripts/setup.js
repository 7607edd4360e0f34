// Installs and builds whatever is missing or out of date, so that every npm script works on a fresh clone.
import { spawnSync } from 'node:child_process'
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const root = fileURLToPath(new URL('..', import.meta.url))
const modified = path => statSync(join(root, path), { throwIfNoEntry: false })?.mtimeMs ?? 0

function npm (...args) {
  // Standard output belongs to the script that runs next.
  const { status } = spawnSync('npm', args, { cwd: root, stdio: ['ignore', 2, 2], shell: process.platform === 'win32' })
  if (status !== 0) process.exit(status ?? 1)
}

if (modified('node_modules/.package-lock.json') < modified('package-lock.json') - 5_000) {
  npm('ci', '--include=dev', '--no-audit', '--no-fund', '--loglevel=error')
}

const sources = ['src', ...readdirSync(join(root, 'src'), { recursive: true }).map(file => join('src', file))]
if (modified('dist/index.js') < Math.max(...sources.map(modified))) {
  npm('run', '--silent', 'build')
}
