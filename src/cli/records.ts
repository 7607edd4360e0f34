// How records and receipts are shown.
import { DrsError } from '../common/errors.js'
import { stringifyJson } from '../http/json.js'
import { describeDuration } from '../files/units.js'
import { counted, fieldLines, note, print, printJson, printRaw, printTable, shorten } from './output.js'
import type { ReceiptReply, RecordReply } from '../http/admin-types.js'

type Records = Iterable<RecordReply> | AsyncIterable<RecordReply>

function isUnreadable ({ sealed, value }: Pick<RecordReply, 'sealed' | 'value'>): boolean {
  return sealed === true && value === undefined
}

/** Text as it is, bytes as their size and any text that they spell, and the rest as dag-json. */
export function valueText (record: Pick<RecordReply, 'sealed' | 'value'>): string {
  const { value } = record
  if (isUnreadable(record)) return '(sealed to others)'
  if (!(value instanceof Uint8Array)) return typeof value === 'string' ? value : stringifyJson(value)
  const text = new TextDecoder().decode(value)
  const size = counted(value.byteLength, 'byte')
  return /[\0\ufffd]/.test(text) ? `(${size}; --raw prints them)` : `(${size}) ${JSON.stringify(text)}`
}

export function timeText (time: string | null): string {
  if (time == null) return 'never'
  const aheadMs = Date.parse(time) - Date.now()
  const distance = aheadMs > 0 ? `in ${describeDuration(aheadMs)}` : `${describeDuration(-aheadMs)} ago`
  return `${time.replace(/\.\d+Z/, 'Z')} (${distance})`
}

function recordLines (record: RecordReply): string[] {
  const { cid, signer, owner, id, version, scheme, expires, parent } = record
  return fieldLines({
    value: valueText(record),
    id: id === '' ? undefined : id,
    signer,
    owner: owner === signer ? undefined : owner,
    version,
    scheme: scheme === 'range' ? undefined : scheme?.toString(),
    sealed: record.sealed === true && !isUnreadable(record) ? 'yes, to a key of this node' : undefined,
    expires: timeText(expires),
    cid: cid.toString(),
    parent: parent?.toString(),
    unconfirmed: record.unconfirmed === true ? 'yes: it may have been replaced or deleted' : undefined
  })
}

/** Resolves with how many there were, as `printRecordTable` does. */
export async function printRecords (records: Records, json: boolean): Promise<number> {
  let count = 0
  for await (const record of records) {
    await (json ? printJson(record) : print(...count > 0 ? [''] : [], ...recordLines(record)))
    count++
  }
  return count
}

const MAX_CELL_CHARACTERS = 60

export async function printRecordTable (
  records: Records,
  { withKey, keysOnly }: { withKey: boolean, keysOnly: boolean }
): Promise<number> {
  const maxCharacters = process.stdout.isTTY ? MAX_CELL_CHARACTERS : Infinity
  const firstColumn = withKey ? 0 : 1
  async function* rows (): AsyncGenerator<string[]> {
    for await (const record of records) {
      const { key, name, signer, id, version, expires, size } = record
      const content = keysOnly ? String(size) : shorten(valueText(record), maxCharacters)
      yield [name ?? key, signer, id, String(version), expires ?? 'never', content].slice(firstColumn)
    }
  }
  const header = ['KEY', 'SIGNER', 'ID', 'VERSION', 'EXPIRES', keysOnly ? 'SIZE' : 'VALUE']
  return printTable(header.slice(firstColumn), rows())
}

export async function printRawValue (record: RecordReply): Promise<void> {
  const { value } = record
  if (isUnreadable(record)) {
    throw new DrsError(
      'ERR_NOT_AUTHORIZED',
      "The value is sealed to others; read it on a recipient's node, or add its key with drs key import"
    )
  }
  if (value instanceof Uint8Array) return printRaw(value)
  await printRaw(Buffer.from(typeof value === 'string' ? value : stringifyJson(value)))
}

export async function printReceipt (receipt: ReceiptReply, verb: string, json: boolean): Promise<void> {
  if (json) return printJson(receipt)
  const { cid, version, replicas, changed } = receipt
  const outcome = receipt.removed === false ? 'Nothing was removed. The tombstone is' : changed ? verb : 'Already'
  await print(`${outcome} on ${counted(replicas, 'replica')}: version ${version}, ${cid.toString()}`)
  if (receipt.unconfirmed === true) note("Unconfirmed: too few of the key's owners have it yet, so a read may miss it.")
  if (receipt.unkept === true) note("This node's store is full, so it has kept no copy; raise --max-store-bytes.")
}

export async function firstTwoOf (records: AsyncIterable<RecordReply>): Promise<RecordReply[]> {
  const found = []
  for await (const record of records) {
    if (found.push(record) === 2) break
  }
  return found
}
