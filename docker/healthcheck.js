// Succeeds while the daemon is ready. It does what `drs status --ready` does, for a fraction of the processor time.
import { readFileSync } from 'node:fs'
import { get } from 'node:http'
import { join } from 'node:path'

process.on('uncaughtException', error => {
  console.log(`The daemon does not answer: ${error.message}`)
  process.exit(1)
})

const api = readFileSync(join(process.env.DRS_DIR, 'api.url'), 'utf8').trim()
get(`${api}/v1/ready`, { agent: false }, response => {
  process.exitCode = response.statusCode === 200 ? 0 : 1
  response.pipe(process.stdout)
})
