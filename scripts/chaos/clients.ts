// The trial of far more clients than a server has connections.
import { ok } from 'node:assert'
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { CONNECTIONS } from '../../src/common/defaults.js'
import { figure, percentile, timeEach } from '../support/figures.js'
import { inTurn } from '../support/in-turn.js'
import { interrupted } from '../support/trial.js'
import { putAndGet, visit } from './visitor.js'
import type { Trial } from './stage.js'
import type { DrsNode } from '../../dist/index.js'

const STAYING = 600
const VANISHING = 300
// More than the 64 connections that the server keeps free.
const BURST = 80
const PASSING = 1_020
const AT_ONCE = 8

const isConnected = (node: DrsNode): boolean => node.getConnections().length > 0

export const manyClients: Trial = {
  async run ({ cluster }) {
    const { addresses: [address] } = await cluster.add()
    const crowd = new Set<DrsNode>()
    const join = async (): Promise<DrsNode> => {
      interrupted.throwIfAborted()
      return visit(address, crowd)
    }
    const leave = async (node: DrsNode): Promise<void> => {
      crowd.delete(node)
      await node.stop()
    }
    let vanishing: ReturnType<typeof fork> | undefined
    try {
      // Most passers-by go first, since every step is dearer beside hundreds of idle nodes.
      const times = await timeEach(PASSING - BURST, AT_ONCE, async () => leave(await join()))

      vanishing = fork(new URL('vanishing.ts', import.meta.url), [address, `${VANISHING}`, `${AT_ONCE}`])
      const [word] = await Promise.race(['message', 'exit'].map(async event => once(vanishing as NonNullable<typeof vanishing>, event)))
      ok(word === 'served', 'A client that was to vanish was not served')
      // The sockets of a frozen process stay open, and say nothing.
      vanishing.kill('SIGSTOP')

      const staying: DrsNode[] = []
      let redials = 0
      times.push(...await timeEach(STAYING, AT_ONCE, async () => {
        const node = await join()
        node.addEventListener('connection:open', () => redials++)
        staying.push(node)
      }))
      const burst: DrsNode[] = []
      const burstTimes = await timeEach(BURST, BURST, async () => burst.push(await join()))
      await inTurn(BURST, AT_ONCE, async index => leave(burst[index]))
      times.push(...await timeEach(BURST, AT_ONCE, async () => leave(await join())))

      const closed = staying.filter(node => !isConnected(node)).length
      const idleRedials = redials
      ok(closed >= STAYING - CONNECTIONS.defaultLimit, `Only ${closed} idle clients were closed`)
      ok(staying.every(node => node.services.drs.status().state === 'connected'), 'A client counts the server as down')
      // On a slow machine the trial may last until kad-dht refreshes its table, which takes one dial.
      ok(idleRedials <= STAYING, `Idle clients dialled ${idleRedials} times`)

      const returnTimes = await timeEach(STAYING, AT_ONCE, async index => putAndGet(staying[index], 'second'))
      const connected = staying.filter(isConnected).length
      ok(connected > CONNECTIONS.defaultLimit - VANISHING, 'The clients that vanished have kept their connections')
      return `all ${figure(STAYING + VANISHING + BURST + PASSING)} clients were served, p95 ${figure(percentile(times, 0.95))} ms to join, put and get, ` +
        `and ${BURST} at once within ${figure(Math.max(...burstTimes))} ms; of ${STAYING} idle clients, ${closed} were closed and ${idleRedials} dialled unasked; ` +
        `all were served again, p95 ${figure(percentile(returnTimes, 0.95))} ms to put and get, and ${connected} were connected at the end`
    } finally {
      vanishing?.kill('SIGKILL')
      const left = [...crowd]
      await inTurn(left.length, AT_ONCE, async index => leave(left[index]))
    }
  }
}
