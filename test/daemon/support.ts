import { pino } from 'pino'

export function recorder () {
  const lines: any[] = []
  return { lines, log: pino({}, { write: line => { lines.push(JSON.parse(line)) } }) }
}
