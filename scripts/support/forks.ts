// Child processes that take their orders as messages, and end when they are disconnected.
import { once } from 'node:events'
import type { ChildProcess } from 'node:child_process'

/** Its next message. If it ends first, the error calls it `title`. */
export async function replyOf (child: ChildProcess, title: string): Promise<unknown> {
  const done = new AbortController()
  const died = once(child, 'exit', done).then(() => { throw new Error(`${title} ended`) })
  return Promise.race([once(child, 'message', done).then(([message]) => message), died]).finally(() => done.abort())
}

export async function dismiss (children: Iterable<ChildProcess>): Promise<void> {
  await Promise.all([...children].filter(({ connected }) => connected).map(async child => {
    child.disconnect()
    await once(child, 'exit')
  }))
}
