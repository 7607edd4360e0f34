// Says when a put that was probably meant as an update has gone to another slot, and left the old record standing.
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { quote } from '../common/errors.js'
import { note } from './output.js'
import type { SlotFlags } from './write-options.js'
import type { AdminClient } from '../http/admin-client.js'
import type { ReceiptReply, RecordReply } from '../http/admin-types.js'

interface Put extends SlotFlags {
  directory: string
  key: string
}

// This is only advice, so a busy daemon must not hold the command up for long.
export const LOOK_MS = 1_000

/** Under an owned key, the owner and its delegates share their slots. */
const writerOf = ({ owner, signer }: RecordReply): string => owner ?? signer

/** Call it before the put, and its result afterwards. It asks no other node, and neither step fails. */
export async function lookAround (client: AdminClient, put: Put): Promise<(receipt: ReceiptReply) => Promise<void>> {
  const before = await heldUnder(client, put.key, put.id).catch(() => [])
  return async receipt => noteNeighbours(client, put, before, receipt).catch(() => {})
}

async function heldUnder (client: AdminClient, key: string, id: string | undefined): Promise<RecordReply[]> {
  const held = []
  for await (const record of client.get(key, { id, local: true, timeoutMs: LOOK_MS })) held.push(record)
  return held
}

async function noteNeighbours (
  client: AdminClient,
  put: Put,
  before: RecordReply[],
  receipt: ReceiptReply
): Promise<void> {
  if (before.length === 0) return
  const { directory, key, id = '' } = put
  // The record names its signer, which spares loading the keys.
  const written = (await heldUnder(client, key, id)).find(({ cid }) => cid.toString() === receipt.cid.toString())
  if (written == null) return
  const own = before.filter(record => writerOf(record) === writerOf(written))
  const rivals = before.filter(record => record.id === id && writerOf(record) !== writerOf(written))
  const isFirst = own.every(record => record.id !== id)

  if (isFirst && own.length > 0) {
    const which = `${own.length === 1 ? 'the one with the id' : 'those with ids such as'} ${quote(own[0].id)}`
    note(`This adds a record without an id, beside ${which}; to replace a record, give its --id.`)
  }
  const names = put.signer == null ? await namesOfSigners(directory, rivals) : []
  for (const name of names) {
    note(`The record of your key ${quote(name)} is still there beside this one; to replace that, give --signer.`)
  }
  if (isFirst && rivals.length > names.length) {
    note("Another signer's record stays beside this one; a put replaces only its own signer's.")
  }
}

/** Loading the keys takes longer than the rest of the command, so it waits for a sign of another signer. */
async function namesOfSigners (directory: string, records: RecordReply[]): Promise<string[]> {
  if (records.length === 0 || !existsSync(join(directory, 'keys'))) return []
  const { Keyring } = await import('../node/directory/keyring.js')
  const signers = new Set(records.map(({ signer }) => signer))
  const keys = [...await new Keyring(directory).all()]
  return keys.filter(([, { publicKey }]) => signers.has(publicKey.toString())).map(([name]) => name)
}
