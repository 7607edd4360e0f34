import { utf8 } from '../common/bytes.js'
import { cacheOf } from '../common/cache.js'
import { SERVICE } from '../common/defaults.js'
import { sha256Hex, toHex } from '../common/platform.js'
import { Routine } from '../common/tasks.js'
import { NAMES, PINS } from '../store/layout.js'
import type { Uses } from './shared.js'
import type { KeyInput, RecordKey } from '../record/key.js'

const SAVE_DELAY_MS = 1_000
const FIRST_SWEEP_MS = 600_000
const REMEMBERED_AS_SAVED = 4_096

/** Whether the key is the hash of that text. A damaged row fails this too. */
const isNameOf = (text: string, { bytes }: RecordKey): boolean => toHex(bytes) === `1220${sha256Hex(text)}`

/** The text of the keys that this node has written or pinned. A key is only the hash of it, so no peer learns it. */
export class Names {
  private readonly unsaved = new Map<string, string>()
  private readonly saved = cacheOf<string, true>(REMEMBERED_AS_SAVED)
  private readonly saving: Routine
  private readonly sweeping: Routine

  constructor (private readonly parts: Uses<'clock' | 'onError' | 'pressure' | 'signal' | 'store'>) {
    const { clock, onError } = parts
    this.saving = new Routine(clock, SERVICE.republishIntervalMs, async () => this.save(), onError)
    this.sweeping = new Routine(clock, SERVICE.republishIntervalMs, async () => this.sweep(), onError)
  }

  start (): void {
    this.saving.start()
    this.sweeping.start(FIRST_SWEEP_MS)
  }

  async stop (): Promise<void> {
    await Promise.all([this.saving.stop(), this.sweeping.stop()])
    await this.save().catch(this.parts.onError)
  }

  /** Many are saved together, a moment later, so that no write waits for its name. */
  remember (input: KeyInput, key: RecordKey): void {
    if (typeof input !== 'string' || key.rule.kind !== 'open' || this.saved.has(key.position)) return
    const text = input.normalize('NFC')
    if (!isNameOf(text, key)) return
    this.unsaved.set(key.position, text)
    this.saving.soon(SAVE_DELAY_MS)
  }

  async of (key: RecordKey): Promise<string | undefined> {
    if (key.rule.kind !== 'open') return undefined
    const unsaved = this.unsaved.get(key.position)
    const row = unsaved == null ? await this.parts.store.getNote(NAMES + key.position) : undefined
    const text = row == null ? unsaved : new TextDecoder('utf-8', { ignoreBOM: true }).decode(row)
    return text != null && isNameOf(text, key) ? text : undefined
  }

  /** What a failing disk refuses is dropped, and remembered again at its next use. */
  private async save (): Promise<void> {
    await Promise.all([...this.unsaved].map(async ([position, text]) => {
      await this.parts.store.setNote(NAMES + position, utf8(text)).finally(() => this.unsaved.delete(position))
      this.saved.set(position, true)
    }))
  }

  /** Forgets the names of keys that are neither held nor pinned any more. */
  private async sweep (): Promise<void> {
    const { pressure, signal, store } = this.parts
    let unused: string[] = []
    const drop = async (): Promise<void> => {
      const stillUnused = unused.filter(position => !this.saved.has(position) && !this.unsaved.has(position))
      await Promise.all(stillUnused.map(async position => store.setNote(NAMES + position, undefined)))
      unused = []
      await pressure.giveWay(signal)
    }
    // A name that is used from now on is saved again.
    this.saved.clear()
    for await (const [row] of store.notes(NAMES)) {
      signal.throwIfAborted()
      const position = row.slice(NAMES.length)
      const isInUse = (await store.headerOf(position)).count > 0 || await store.getNote(PINS + position) != null
      if (!isInUse) unused.push(position)
      if (unused.length >= REMEMBERED_AS_SAVED) await drop()
    }
    await drop()
  }
}
