import PQueue from 'p-queue'
import { HTTP } from '../common/defaults.js'
import { DrsError } from '../common/errors.js'
import { decodeJson, decodeText } from './decode.js'
import { bodyOf, failureOf } from './failures.js'
import { validate } from './request.js'
import type { Call } from './route.js'
import type { z } from 'zod'

interface Job {
  /** Jobs of one lane may write one slot, so they run in the order of their lines. */
  lane: string
  run(): Promise<object>
}

/** Runs a job for each line of the body, many at once, and gives each its own result or error. */
export async function runBatch<Line> (
  { body, signal, log }: Call,
  schema: z.ZodType<Line>,
  plan: (line: Line) => Job
): Promise<{ results: object[] }> {
  const lines = decodeText(body as Uint8Array).split('\n').filter(line => line.trim() !== '')
  if (lines.length > HTTP.maxBatchLines) {
    throw new DrsError('ERR_BODY_TOO_LARGE', `A batch has at most ${HTTP.maxBatchLines} lines; split it`)
  }
  const lanes = new Map<string, Promise<object>>()

  const resultOf = async (line: string): Promise<object> => {
    signal.throwIfAborted()
    try {
      const { lane, run } = plan(validate(schema, decodeJson(line), 'field'))
      const result = lanes.get(lane)?.then(run, run) ?? run()
      lanes.set(lane, result)
      return await result
    } catch (error) {
      return bodyOf(failureOf(error, log))
    }
  }
  const queue = new PQueue({ concurrency: HTTP.batchConcurrency })
  return { results: await queue.addAll(lines.map(line => async () => resultOf(line))) }
}
