import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { compareText } from '../common/bytes.js'
import { messageOf } from '../common/errors.js'
import { Expiries, slotOf } from './expiries.js'
import { jsonOf, note } from './output.js'
import type { StrictRead } from './expiries.js'
import type { RecordReply, WatchReply } from '../http/admin-types.js'

const STALE = "Out of touch with the key's owners, so records that seem to expire are kept until they answer."

/** A sealed value that the daemon cannot open may have changed with any version. */
const contentOf = ({ cid, signer, value = cid }: RecordReply): string => jsonOf([signer, value])

/** Runs the command of `drs watch --exec`, one run at a time. Changes during a run lead to one more. */
export class ChangeHandler {
  private readonly records = new Map<string, RecordReply>()
  private readonly expiries: Expiries
  private hasCaughtUp = false
  private isDue = false
  private running?: Promise<void>

  constructor (private readonly command: string, read: StrictRead) {
    this.expiries = new Expiries(read, slot => this.remove(slot))
  }

  take (event: WatchReply): void {
    if ('record' in event) {
      this.takeRecord(event)
    } else if (event.type === 'caught-up') {
      this.hasCaughtUp = true
      this.runSoon()
    } else {
      note(event.type === 'stale' ? STALE : "In touch with the key's owners again.")
    }
  }

  /** Lets the run that is under way finish. */
  async stop (): Promise<void> {
    this.isDue = false
    await Promise.all([this.running, this.expiries.stop()])
  }

  private takeRecord ({ type, record, renewal }: Extract<WatchReply, { record: unknown }>): void {
    const slot = slotOf(record)
    if (type === 'expire') return this.expiries.doubt(record)
    if (type !== 'add' && type !== 'update') return this.remove(slot)
    const kept = this.records.get(slot)
    const hasComeBack = type === 'add' && kept != null && contentOf(kept) === contentOf(record)
    this.expiries.settle(slot)
    this.records.set(slot, record)
    if (renewal !== true && !hasComeBack) this.runSoon()
  }

  private remove (slot: string): void {
    this.expiries.settle(slot)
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
