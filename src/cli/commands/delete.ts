import { quote } from '../../common/errors.js'
import { trapInEmptyKey } from '../../common/traps.js'
import { connect } from '../connect.js'
import { readBundle } from '../input.js'
import { LOOK_MS } from '../neighbours.js'
import { commonOptions, examples, strictOption, timeoutOption } from '../options.js'
import { note } from '../output.js'
import { peerIdFor } from '../read-options.js'
import { firstTwoOf, printReceipt } from '../records.js'
import { addSlotOptions, ifVersionOption } from '../write-options.js'
import type { AdminClient } from '../../http/admin-client.js'
import type { SlotFlags } from '../write-options.js'
import type { Command } from 'commander'

interface Flags extends SlotFlags {
  ifVersion?: number
  strict?: boolean
  timeout?: number
}

const MAX_NAMED_IDS = 10

export function define (command: Command): void {
  command
    .description("Replace the signer's record with a tombstone, so that it never returns. Other signers' records stay.")
    .argument('<key>')
  addSlotOptions(command)
    .addOption(ifVersionOption())
    .addOption(strictOption())
    .addOption(timeoutOption())
    .addHelpText('after', examples('drs delete greeting', 'drs delete services --id web-1 --signer deploy'))
    .action(run)
}

async function run (key: string, flags: Flags, command: Command): Promise<void> {
  const { directory, json } = commonOptions(command)
  const { id, signer, version, ifVersion, strict, timeout: timeoutMs } = flags
  const grant = flags.grant == null ? undefined : await readBundle(flags.grant)
  const client = await connect(directory)
  const receipt = await client.delete({ key, id, signer, version, ifVersion, grant, strict, timeoutMs })
  await printReceipt(receipt, 'Deleted', json)
  if (id === '' && receipt.removed === true) note('--id is empty, so the record without an id was deleted.')
  if (id == null && receipt.removed === true) await noteRest(client, key).catch(() => {})
  if (receipt.removed !== false) return
  const trap = trapInEmptyKey(key, id)
  if (trap != null) note(`${trap}.`)
  const slot = (id ?? '') === '' ? 'without an id' : `with the id ${quote(id as string)}`
  // The deletion has succeeded, whatever becomes of this.
  const others = await describeOthers(client, directory, key, flags).catch(() => '')
  note(`Nothing of this signer's was removed: it has no record ${slot} under ${quote(key)}.${others}`)
}

/** Whoever names only a key may think that all of it has gone. */
async function noteRest (client: AdminClient, key: string): Promise<void> {
  const rest = await firstTwoOf(client.get(key, { local: true, timeoutMs: LOOK_MS }))
  if (rest.length > 0) note(`Other records remain under ${quote(key)}, with an id or from another signer.`)
}

/** What the user may have meant. */
async function describeOthers (client: AdminClient, directory: string, key: string, flags: Flags): Promise<string> {
  const idsOf = async (signer?: string[]): Promise<string[]> => {
    const ids = []
    const query = { signer, keysOnly: true, order: ['id'], limit: MAX_NAMED_IDS + 1, timeoutMs: flags.timeout }
    for await (const { id } of client.query(key, query)) ids.push(quote(id))
    return ids
  }
  // Under an owned key, the owner and its delegates share their slots.
  const isShared = key.startsWith('/iprs/')
  const peer = flags.signer == null ? (await client.status()).peerId : await peerIdFor(directory, flags.signer)
  const ids = await idsOf(isShared ? undefined : [peer])
  const more = ids.length > MAX_NAMED_IDS ? ' and more' : ''
  if (ids.length > 0) return ` Its ids there are ${ids.slice(0, MAX_NAMED_IDS).join(', ')}${more}; give one with --id.`
  const hasOthers = !isShared && (await idsOf()).length > 0
  return hasOthers ? " The records there are other signers', and only they can delete them." : ''
}
