import { DrsError, quote } from '../common/errors.js'
import { AdminClient } from '../http/admin-client.js'
import { readApiUrl, readToken } from './api-files.js'

/** A client for the directory's daemon. */
export async function connect (directory: string, signal?: AbortSignal): Promise<AdminClient> {
  const [url, token] = await Promise.all([readApiUrl(directory), readToken(directory)])
  if (url == null || token == null) {
    throw new DrsError('ERR_CONNECTION', `No daemon is running in ${quote(directory, 300)}; start one with drs daemon, or give its --dir`)
  }
  return new AdminClient({ url, token, signal })
}
