// A watch as the events of one reply, with what its callbacks say among them.
import { z } from 'zod'
import { DrsError } from '../../common/errors.js'
import { takeAdvice } from '../route.js'
import * as schemas from '../schemas.js'
import type { DrsRecord } from '../../record/result.js'
import type { WatchEvent, WatchOptions } from '../../service/interface.js'

interface Watching {
  open(options: Pick<WatchOptions, 'onCaughtUp' | 'onProgress' | 'onStale'>): AsyncIterable<WatchEvent>
  present(record: DrsRecord): object
  adviceIfEmpty: string | undefined
  tellsStaleness: boolean
}

export const eventSchema = z.object({
  type: z.enum(['add', 'update', 'delete', 'expire', 'unmatch', 'caught-up', 'stale', 'current']).describe(
    'caught-up comes once, after the records that were there at the start. ' +
    "On request, stale says that the watch has lost touch with the key's owners, and current that it is back."
  ),
  record: schemas.record.optional(),
  renewal: z.literal(true).optional().describe('With update: the signer and value are as they were.'),
  unconfirmed: z.literal(true).optional().describe("With caught-up: no majority of the key's owners has answered."),
  advice: z.string().optional().describe('With caught-up, for people: why the watch may have found nothing.')
}).meta({ id: 'Event' })

/** What the callbacks have said while the watch was working out its next event. */
class Notices {
  private readonly waiting: object[] = []
  private wakeUp?: () => void

  add (notice: object): void {
    this.waiting.push(notice)
    this.wakeUp?.()
  }

  async* until (next: Promise<unknown>): AsyncGenerator<object> {
    let isSettled = false
    const onSettled = (): void => {
      isSettled = true
      this.wakeUp?.()
    }
    next.then(onSettled, onSettled)
    while (!isSettled || this.waiting.length > 0) {
      if (this.waiting.length > 0) yield* this.waiting.splice(0)
      else await new Promise<void>(resolve => { this.wakeUp = resolve })
    }
  }
}

/** The watch is opened at once, so that bad arguments still get a status. */
export function eventsOf ({ open, present, adviceIfEmpty, tellsStaleness }: Watching): AsyncIterable<object> {
  const notices = new Notices()
  let unconfirmed: true | undefined
  let advice: string | undefined
  let isEmpty = true
  const watch = open({
    onProgress (event) {
      if (event.type === 'drs:unconfirmed') unconfirmed = true
      advice ??= takeAdvice(event)?.message
    },
    onCaughtUp () {
      notices.add({ type: 'caught-up', unconfirmed, advice: isEmpty ? adviceIfEmpty ?? advice : advice })
    },
    onStale: tellsStaleness ? isStale => notices.add({ type: isStale ? 'stale' : 'current' }) : undefined
  })[Symbol.asyncIterator]()

  return (async function* () {
    try {
      for (;;) {
        const next = watch.next()
        yield* notices.until(next)
        const { done, value } = await next
        if (done === true) throw new DrsError('ERR_NOT_STARTED', 'The node has stopped; watch again when it is back')
        isEmpty = false
        yield { type: value.type, record: present(value.record), renewal: value.renewal }
      }
    } finally {
      await watch.return?.()
    }
  })()
}
