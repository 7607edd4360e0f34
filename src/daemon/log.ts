import { defaultLogger } from '@libp2p/logger'
import { LRUCache } from 'lru-cache'
import { pino } from 'pino'
import { inert, messageOf } from '../common/errors.js'
import { STATUS_WARNING } from '../service/health.js'
import type { ComponentLogger } from '@libp2p/interface'
import type { Logger } from 'pino'

const COLOURS: Record<string, number> = { debug: 90, info: 32, warn: 33, error: 31 }
const REPEAT_AFTER_MS = 60_000
const REMEMBERED_MESSAGES = 256

/** JSON lines on standard error, or plain ones when that is a terminal. */
export function createLogger (level: string): Logger {
  const format = process.stderr.isTTY ? readable : inert
  return pino(
    {
      level,
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: label => ({ level: label }) }
    },
    { write: line => { process.stderr.write(`${format(line.trimEnd())}\n`) } }
  )
}

function readable (line: string): string {
  const { time, level, msg = '', ...fields } = JSON.parse(line) as { time: string, level: string, msg?: string }
  const label = process.stderr.hasColors() ? `\x1b[${COLOURS[level] ?? 0}m${level.padEnd(5)}\x1b[0m` : level.padEnd(5)
  const textOf = (value: unknown): string => typeof value === 'string' ? value : JSON.stringify(value)
  const details = Object.entries(fields).map(([name, value]) => ` ${name}=${textOf(value)}`)
  return `${new Date(time).toTimeString().slice(0, 8)} ${label} ${inert(msg + details.join(''))}`
}

/**
 * The record store's own messages join the log, each at most once a minute. The rest of libp2p answers to DEBUG, as
 * ever.
 */
export function libp2pLogger (log: Logger): ComponentLogger {
  const usual = defaultLogger()
  const recent = new LRUCache<string, true>({ max: REMEMBERED_MESSAGES, ttl: REPEAT_AFTER_MS })
  const at = (level: 'debug' | 'warn') => (format: string, ...values: unknown[]): void => {
    // The state log has those, each with its event.
    if (format === STATUS_WARNING || !log.isLevelEnabled(level)) return
    const message = format.replace(/%[a-z]/g, () => messageOf(values.shift()))
    if (recent.has(message)) return
    recent.set(message, true)
    log[level](message)
  }
  return {
    forComponent (name) {
      const logger = usual.forComponent(name)
      if (name !== 'libp2p:drs' || logger.enabled) return logger
      const { trace, newScope } = logger
      return Object.assign(at('debug'), { error: at('warn'), trace, enabled: true, newScope })
    }
  }
}
