import { hash } from 'node:crypto'
import { quote } from '../../common/errors.js'
import { counted } from '../output.js'
import type { Row } from './row.js'

// About 10 MB. Later rows are still compared with these.
const MAX_REMEMBERED_ROWS = 250_000

/** Finds the rows of a file that replace an earlier one, since one signer has one record for each key and id. */
export class Repeats {
  private readonly lines = new Map<number, number>()
  private first?: { key: string, line: number, earlier: number }
  private count = 0

  add (line: number, { key, id }: Row): void {
    const fingerprint = hash('sha256', JSON.stringify([key.normalize('NFC'), id]), 'buffer').readUIntBE(0, 6)
    const earlier = this.lines.get(fingerprint)
    if (earlier != null) {
      this.first ??= { key, line, earlier }
      this.count++
    } else if (this.lines.size < MAX_REMEMBERED_ROWS) {
      this.lines.set(fingerprint, line)
    }
  }

  describe (): string | undefined {
    if (this.first == null) return undefined
    const fault = `${counted(this.count, 'row')} overwrote an earlier row with the same key and id`
    const { key, line, earlier } = this.first
    // A JSON file is often one line.
    const example = line === earlier ? `first under the key ${quote(key)}` : `as line ${line} did line ${earlier}`
    return `${fault}, ${example}; to keep both, give each its own id.`
  }
}
