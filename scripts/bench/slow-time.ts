const MAX_TIMER_MS = 2 ** 31 - 1
// Shorter timers only order the work of a moment.
const MIN_SLOWED_MS = 50

/** Makes time pass `factor` times more slowly for everything in this process, libp2p included. */
export function slowTime (factor: number): void {
  const slowed = (delayMs = 0): number => delayMs < MIN_SLOWED_MS ? delayMs : Math.min(delayMs * factor, MAX_TIMER_MS)
  const [now, timeout] = [Date.now, AbortSignal.timeout.bind(AbortSignal)]
  const started = now()
  Date.now = () => Math.floor(started + (now() - started) / factor)
  AbortSignal.timeout = delayMs => timeout(slowed(delayMs))
  for (const name of ['setTimeout', 'setInterval'] as const) {
    const arm = globalThis[name]
    Object.assign(globalThis, { [name]: (callback: () => void, delayMs?: number, ...args: []) => arm(callback, slowed(delayMs), ...args) })
  }
}
