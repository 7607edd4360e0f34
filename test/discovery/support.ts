import { onTestFinished } from 'vitest'
import { discover, register } from '../../src/discovery/index.js'

export const at = (port: number, more = {}) => ({ id: `i${port}`, host: '10.0.0.1', port, ...more })
export const portsOf = ({ instances }) => instances.map(({ port }) => port)

/** A registration that ends with the test. */
export async function registered (...args: Parameters<typeof register>) {
  const registration = await register(...args)
  onTestFinished(async () => registration.stop().catch(() => {}))
  return registration
}

/** A view that ends with the test, and the ports in each list that it has yielded. */
export async function viewed (...args: Parameters<typeof discover>) {
  const view = await discover(...args)
  const lists: number[][] = []
  onTestFinished(async () => view.stop())
  const ended = (async () => { for await (const instances of view) lists.push(portsOf({ instances })) })()
  return { view, lists, ended }
}
