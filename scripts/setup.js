// Installs and builds whatever is missing or out of date, so that every npm script works on a fresh clone.
import { spawnSync } from 'node:child_process'
import { existsSync, readFileSync, readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const root = fileURLToPath(new URL('..', import.meta.url))
const modified = path => statSync(join(root, path), { throwIfNoEntry: false })?.mtimeMs ?? 0

function npm (...args) {
  // Standard output belongs to the script that runs next.
  const { status } = spawnSync('npm', args, { cwd: root, stdio: ['ignore', 2, 2], shell: process.platform === 'win32' })
  if (status !== 0) process.exit(status ?? 1)
}

const packagesIn = path => existsSync(join(root, path)) ? JSON.parse(readFileSync(join(root, path), 'utf8')).packages : {}
const installed = packagesIn('node_modules/.package-lock.json')
if (Object.entries(packagesIn('package-lock.json')).some(([path, { version, optional }]) => path !== '' && optional !== true && installed[path]?.version !== version)) {
  console.error('Installing dependencies…')
  // `npm ci` would start again from nothing, even for one new package.
  npm('install', '--no-save', '--include=dev', '--prefer-offline', '--no-audit', '--no-fund', '--loglevel=error')
}

const sources = ['tsconfig.json', 'package-lock.json', 'src', ...readdirSync(join(root, 'src'), { recursive: true }).map(file => join('src', file))]
if (modified('dist/.built') < Math.max(...sources.map(modified))) {
  console.error('Building…')
  npm('run', '--silent', 'build')
}
