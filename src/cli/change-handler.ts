import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { compareText } from '../common/bytes.js'
import { messageOf } from '../common/errors.js'
import { jsonOf, note } from './output.js'
import type { RecordReply, WatchReply } from '../http/admin-types.js'

const STALE = "Out of touch with the key's owners, so records that seem to expire are kept until they answer."

/** Runs the command of `drs watch --exec`, one run at a time. Changes during a run lead to one more. */
export class ChangeHandler {
  private readonly records = new Map<string, RecordReply>()
  /** The slots that have expired while the watch was stale. Their renewals may just not have got through. */
  private readonly doubted = new Set<string>()
  private hasCaughtUp = false
  private isStale = false
  private isDue = false
  private running?: Promise<void>

  constructor (private readonly command: string) {}

  take (event: WatchReply): void {
    if ('record' in event) {
      this.takeRecord(event)
    } else if (event.type === 'caught-up') {
      this.hasCaughtUp = true
      this.runSoon()
    } else {
      this.isStale = event.type === 'stale'
      note(this.isStale ? STALE : "In touch with the key's owners again.")
      if (!this.isStale) [...this.doubted].forEach(slot => this.remove(slot))
    }
  }

  /** Lets the run that is under way finish. */
  async stop (): Promise<void> {
    this.isDue = false
    await this.running
  }

  private takeRecord ({ type, record, renewal }: Extract<WatchReply, { record: unknown }>): void {
    // Under an owned key, delegates share the slot of an id.
    const slot = `${record.id}\0${record.owner ?? record.signer}`
    if (type === 'expire' && this.isStale) return void this.doubted.add(slot)
    if (type !== 'add' && type !== 'update') return this.remove(slot)
    this.doubted.delete(slot)
    this.records.set(slot, record)
    if (renewal !== true) this.runSoon()
  }

  private remove (slot: string): void {
    this.doubted.delete(slot)
    this.records.delete(slot)
    this.runSoon()
  }

  private runSoon (): void {
    this.isDue = this.hasCaughtUp
    if (this.isDue) this.running ??= this.runWhileDue()
  }

  private async runWhileDue (): Promise<void> {
    while (this.isDue) {
      this.isDue = false
      await this.runOnce().catch(error => note(`The command could not be run: ${messageOf(error)}`))
    }
    this.running = undefined
  }

  private async runOnce (): Promise<void> {
    const inOrder = [...this.records].sort(([a], [b]) => compareText(a, b))
    const child = spawn(this.command, { shell: true, stdio: ['pipe', 'inherit', 'inherit'] })
    // A command need not read its input.
    child.stdin.on('error', () => {}).end(inOrder.map(([, record]) => `${jsonOf(record)}\n`).join(''))
    const [code, signal] = await once(child, 'exit')
    child.stdin.destroy()
    if (code !== 0) note(`The command ended with ${signal ?? `status ${code}`}; it runs again at the next change.`)
  }
}
