import { warnUser } from './platform.js'

const MAX_WARNINGS = 100
const given = new Set<string>()

/** For a call that is allowed, as it was released so, but is very likely a mistake. */
export function warnOnce (message: string): void {
  if (given.has(message) || given.size >= MAX_WARNINGS) return
  given.add(message)
  warnUser(message)
}
