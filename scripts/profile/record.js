// Plain JavaScript, so that a daemon can load it without a compiler.
import { writeFile } from 'node:fs/promises'
import { Session } from 'node:inspector/promises'

const SAMPLE_EVERY_US = 500

/** Profiles this thread while `work` runs, and saves the result as Chrome's DevTools read it. */
export async function record (path, work) {
  const session = new Session()
  session.connect()
  try {
    await session.post('Profiler.enable')
    await session.post('Profiler.setSamplingInterval', { interval: SAMPLE_EVERY_US })
    await session.post('Profiler.start')
    await work()
    const { profile } = await session.post('Profiler.stop')
    await writeFile(path, JSON.stringify(profile))
  } finally {
    session.disconnect()
  }
}
