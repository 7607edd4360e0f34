// How commands find their daemon. Both files outlive it, so that a restart needs no room on the disk.
import { join } from 'node:path'
import { readSmallFile } from '../files/durable.js'

export const urlPath = (directory: string): string => join(directory, 'api.url')
export const tokenPath = (directory: string): string => join(directory, 'api.token')

/** Where the admin API listened last. It may be anybody's port by now. */
export async function readApiUrl (directory: string): Promise<string | undefined> {
  const url = await readLine(urlPath(directory), /^http:\/\/(127(\.\d{1,3}){3}|\[::1\]):\d{1,5}$/)
  return url != null && URL.canParse(url) ? url : undefined
}

export async function readToken (directory: string): Promise<string | undefined> {
  return readLine(tokenPath(directory), /^[\w-]{32,256}$/)
}

async function readLine (path: string, form: RegExp): Promise<string | undefined> {
  const line = new TextDecoder().decode(await readSmallFile(path)).trim()
  return form.test(line) ? line : undefined
}
