import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { createServer } from 'node:http'
import { delimiter, join } from 'node:path'
import { build } from 'esbuild'
import { chromium } from 'playwright-core'
import { afterAll, beforeAll, describe, onTestFinished } from 'vitest'
import type { AddressInfo } from 'node:net'
import type { Browser, BrowserContextOptions } from 'playwright-core'

const NAMES = ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable']
const onPath = (process.env.PATH ?? '').split(delimiter).flatMap(directory => NAMES.map(name => join(directory, name)))
const executablePath = process.env.CHROME_BIN ?? [...onPath, chromium.executablePath()].find(path => existsSync(path))

if (executablePath == null) {
  const message = 'The browser tests need Chromium; put it on PATH, or set CHROME_BIN'
  if (process.env.CI === 'true') throw new Error(message)
  console.warn(message)
}

export const describeInChromium = describe.skipIf(executablePath == null)

/** One browser for the suite. Each page has its own storage, and notes what went wrong in it. */
export function useChromium () {
  let browser: Browser
  // Chromium would call its maker's services, so it can resolve no name.
  beforeAll(async () => { browser = await chromium.launch({ executablePath, args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1', '--no-proxy-server'] }) })
  afterAll(async () => browser?.close())
  return async (url: string, options?: BrowserContextOptions) => {
    const context = await browser.newContext(options)
    onTestFinished(async () => context.close())
    const page = await context.newPage()
    const problems: string[] = []
    const requested: string[] = []
    page.on('pageerror', error => problems.push(error.message))
    page.on('console', message => message.type() === 'error' && problems.push(message.text()))
    page.on('request', request => requested.push(request.url()))
    await page.goto(url)
    return { page, problems, requested }
  }
}

/** With no polyfills, aliases or externals, so that an import of Node's own modules fails the build. */
export async function bundle (entry: string) {
  const { outputFiles, warnings } = await build({ entryPoints: [entry], bundle: true, format: 'esm', platform: 'browser', write: false, logLevel: 'silent' })
  if (warnings.length > 0) throw new Error(warnings[0].text)
  return outputFiles[0].text
}

/** Serves a page, and its script as bundle.js. */
export async function servePage (script: string, html = '<link rel="icon" href="data:,"><script type="module" src="bundle.js"></script>') {
  const server = createServer((request, response) => {
    const isScript = request.url === '/bundle.js'
    response.setHeader('content-type', `text/${isScript ? 'javascript' : 'html'}; charset=utf-8`).end(isScript ? script : html)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/`, close: () => { server.close() } }
}
