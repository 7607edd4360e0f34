// Serves the dashboard's files.
import { readFile } from 'node:fs/promises'
import { z } from 'zod'
import { route } from '../route.js'
import type { Route } from '../route.js'

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With no policy allowed, the page has no way to turn text into markup.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'"
].join('; ')

const OWN_FILES = [
  'api.js',
  'dag.js',
  'dom.js',
  'explorer.js',
  'form.js',
  'format.js',
  'health.js',
  'keyspace.js',
  'main.js',
  'members.js',
  'services.js',
  'style.css',
  'icon.svg'
]

/** The page's own files, and the modules of this package that they import. Paths are from the root of the build. */
const ASSETS = [
  ...OWN_FILES.map(name => `http/dashboard/${name}`),
  'http/json.js',
  'http/standing.js',
  'http/wire.js',
  'common/defaults.js',
  'common/errors.js',
  'common/is-map.js',
  'record/record-store.js'
]
const TYPES: Record<string, string> = {
  html: 'text/html',
  js: 'text/javascript',
  css: 'text/css',
  svg: 'image/svg+xml'
}

function fileRoute (path: string, file: string): Route {
  return route({
    name: file,
    method: 'GET',
    path,
    summary: 'Part of the dashboard',
    isOpen: true,
    query: z.looseObject({}),
    reply: { type: `${TYPES[file.slice(file.lastIndexOf('.') + 1)]}; charset=utf-8` },
    async handle ({ reply }) {
      reply.header('content-security-policy', POLICY).header('cross-origin-opener-policy', 'same-origin')
      return readFile(new URL(`../../${file}`, import.meta.url))
    }
  })
}

/** The page holds no data, so it needs no token. Its paths are no part of the API. */
export function pageRoutes (): Route[] {
  return [fileRoute('/', 'http/dashboard/index.html'), ...ASSETS.map(file => fileRoute(`/assets/${file}`, file))]
}
