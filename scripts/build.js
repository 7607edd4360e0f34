// Compiles src/ into a clean dist/, copies the files that the compiler passes over, and bundles the exports.
import { spawnSync } from 'node:child_process'
import { chmodSync, cpSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

const modified = path => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0
const inputs = ['tsconfig.json', 'package.json', 'scripts/bundle.js', 'package-lock.json', 'src', ...readdirSync('src', { recursive: true }).map(file => `src/${file}`)]
// npm runs `prepare` twice in one install from git.
if (process.argv.includes('--if-stale') && inputs.every(path => modified(path) < modified('dist/.built'))) process.exit()

function findCompiler () {
  try {
    return createRequire(import.meta.url).resolve('typescript/bin/tsc')
  } catch {
    // Installing here would start npm inside npm, whose `prepare` this is, and under its flags, such as --omit=dev or --dry-run.
    console.error('Building needs the development dependencies. Run `npm ci --include=dev`, then try again.')
    process.exit(1)
  }
}

const compiler = findCompiler()
console.error('Building…')
rmSync('dist', { recursive: true, force: true })

const { status } = spawnSync(process.execPath, [compiler], { stdio: 'inherit' })
if (status !== 0) process.exit(status ?? 1)

cpSync('src', 'dist', { recursive: true, filter: file => !file.endsWith('.ts') })
await (await import('./bundle.js')).bundle()
chmodSync('dist/cli/main.js', 0o755)
// Last, so that a build that failed or was interrupted counts as stale.
writeFileSync('dist/.built', '')
