import { takeChart } from './chart-intake.js'
import type { ChartParts } from './chart-intake.js'
import type { Handler } from '../../network/wire/dispatcher.js'

/** Promises to follow a ballot, or accepts its proposals, and answers once that is on disk. */
export function voteHandler (parts: ChartParts): Handler<'vote'> {
  const { book, seats } = parts
  return async ({ chart, ballot }, caller) => {
    const { zones, believed } = takeChart(parts, chart, caller)
    const granted = new Set(believed.filter(([zone, asked]) => seats.vote(zone, asked, ballot)).map(([zone]) => zone))
    const reply = {
      chart: seats.write(seats.chartOf(zones)),
      disk: book.self.disk ?? 0,
      granted: zones.map(zone => granted.has(zone))
    }
    await seats.saved()
    return reply
  }
}
