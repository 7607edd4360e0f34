import { build } from 'esbuild'
import { expect, it } from 'vitest'
import { pageRoutes } from '../../../src/http/routes/page.js'

it('serves each module that the dashboard imports, and no other', async () => {
  const { metafile } = await build({ entryPoints: ['src/http/dashboard/main.ts'], bundle: true, format: 'esm', write: false, metafile: true })
  const imported = Object.keys(metafile.inputs).map(file => file.replace(/^src(.*)\.ts$/, '/assets$1.js'))
  expect(pageRoutes().map(({ path }) => path).filter(path => path.endsWith('.js')).sort()).toEqual(imported.sort())
})
