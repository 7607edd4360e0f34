// Installs and builds whatever is missing or out of date, so that every npm script works on a fresh clone.
import { spawnSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

function run (command, args, shell = false) {
  // Standard output belongs to the script that runs next.
  const { status } = spawnSync(command, args, { stdio: ['ignore', 2, 2], shell })
  if (status !== 0) process.exit(status ?? 1)
}

const packagesIn = path => existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')).packages : {}
const installed = packagesIn('node_modules/.package-lock.json')
if (Object.entries(packagesIn('package-lock.json')).some(([path, { version, optional }]) => path !== '' && optional !== true && installed[path]?.version !== version)) {
  console.error('Installing dependencies…')
  // `npm ci` would start again from nothing, even for one new package.
  run('npm', ['install', '--no-save', '--include=dev', '--prefer-offline', '--no-audit', '--no-fund', '--loglevel=error'], process.platform === 'win32')
}

run(process.execPath, ['scripts/build.js', '--if-stale'])
