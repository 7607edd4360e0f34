// Joins the compiled files behind the package's exports into a few, in dist/bundle/. Node 20 spends a millisecond on
// each file that it loads. Dependencies stay outside, and the exports share chunks, so no module runs twice.
import { readFileSync } from 'node:fs'
import { basename, relative, resolve, sep } from 'node:path'
import { build } from 'esbuild'

const FOLDER = 'dist/bundle'

export async function bundle () {
  const { exports, browser } = JSON.parse(readFileSync('package.json', 'utf8'))
  const entries = Object.values(exports).filter(({ types }) => types != null)
    .map(({ types, default: target }) => ({ in: types.replace(/\.d\.ts$/, '.js'), out: basename(target, '.js') }))
  // A file with a browser twin stays a file, so that an app's bundler can still swap it.
  const twins = Object.entries(browser).filter(([file]) => !file.startsWith(`./${FOLDER}/`))
  const inBundle = file => `./${FOLDER}/${basename(file)}`
  for (const [file, twin] of twins) {
    if (browser[inBundle(file)] !== inBundle(twin)) throw new Error(`The browser field must swap ${inBundle(file)} too`)
    entries.push(...[file, twin].map(path => ({ in: path, out: basename(path, '.js') })))
  }
  const swapped = new Set(twins.map(([file]) => resolve(file)))

  const plugin = {
    name: 'places',
    setup ({ onResolve, onLoad }) {
      onResolve({ filter: /^\./ }, ({ kind, path, resolveDir }) =>
        kind !== 'entry-point' && swapped.has(resolve(resolveDir, path)) ? { path: `./${basename(path)}`, external: true } : undefined)
      // A module finds other files from where it was compiled.
      onLoad({ filter: /\.js$/ }, ({ path }) => {
        const place = JSON.stringify(relative(FOLDER, path).replaceAll(sep, '/'))
        return { contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', `new URL(${place}, import.meta.url).href`) }
      })
    }
  }
  await build({
    absWorkingDir: resolve(),
    entryPoints: entries,
    outdir: FOLDER,
    bundle: true,
    splitting: true,
    packages: 'external',
    format: 'esm',
    platform: 'neutral',
    charset: 'utf8',
    logLevel: 'warning',
    plugins: [plugin]
  })
}
