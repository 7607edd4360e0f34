// Compiles src/ into a clean dist/, and copies the files that the compiler passes over.
import { spawnSync } from 'node:child_process'
import { chmodSync, cpSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
rmSync('dist', { recursive: true, force: true })

const { status } = spawnSync(process.execPath, [createRequire(import.meta.url).resolve('typescript/bin/tsc')], { stdio: 'inherit' })
if (status !== 0) process.exit(status ?? 1)

cpSync('src', 'dist', { recursive: true, filter: file => !file.endsWith('.ts') })
chmodSync('dist/cli/main.js', 0o755)
// Last, so that setup.js repeats a build that failed or was interrupted.
writeFileSync('dist/.built', '')
