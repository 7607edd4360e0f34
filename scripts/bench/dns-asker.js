// Times DNS answers for services.ts, in a thread of its own, so that the heartbeats' work is not counted as theirs.
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { parentPort, workerData } from 'node:worker_threads'
import codec from 'dns-packet'

const INTERVAL_MS = 20
const DEADLINE_MS = 5_000
const ANSWER_COUNT_OFFSET = 6

const { address, names, counts } = workerData
const [host, port] = address.split(':')
const socket = createSocket('udp4')
const additionals = [{ type: 'OPT', name: '.', udpPayloadSize: 4_096 }]
const queries = names.map(name => codec.encode({ type: 'query', questions: [{ name: `${name}.service.drs`, type: 'A' }], additionals }))

/** Resolves with how many addresses came. */
async function ask (service) {
  socket.send(queries[service], Number(port), host)
  const [reply] = await once(socket, 'message', { signal: AbortSignal.timeout(DEADLINE_MS) }).catch(() => [])
  return reply?.readUInt16BE(ANSWER_COUNT_OFFSET) ?? 0
}

for (const service of names.keys()) await ask(service)
parentPort.postMessage('warm')
await once(parentPort, 'message')

const result = { times: [], shortAnswers: 0 }
let isStopped = false
parentPort.once('message', () => { isStopped = true })
for (let service = 0; !isStopped; service = (service + 1) % names.length) {
  const start = performance.now()
  const count = await ask(service)
  result.times.push(performance.now() - start)
  if (count < counts[service]) result.shortAnswers++
  await sleep(INTERVAL_MS)
}
parentPort.postMessage(result)
socket.close()
