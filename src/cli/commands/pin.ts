import { quotePath } from '../../files/errors.js'
import { connect } from '../connect.js'
import { nothingFound } from '../exit.js'
import { commonOptions, examples, timeoutOption } from '../options.js'
import { counted, note, print, printJson } from '../output.js'
import type { Command } from 'commander'

export function define (command: Command): void {
  command
    .description(
      "Keep a key's records on this node, follow their updates and republish them until they expire, " +
      'across restarts. Without a key, list the pins.'
    )
    .argument('[key]')
    .addOption(timeoutOption())
    .addHelpText('after', examples('drs pin services', 'drs pin'))
    .action(async (key: string | undefined, { timeout }: { timeout?: number }) => {
      const { directory, json } = commonOptions(command)
      const client = await connect(directory)
      if (key != null) {
        let unconfirmed: true | undefined
        client.onUnconfirmed = () => { unconfirmed = true }
        const records = await client.pin(key, { timeoutMs: timeout })
        if (client.advice != null) note(`${client.advice.message}.`)
        if (json) return printJson({ key, records, unconfirmed })
        const count = counted(records, 'record')
        if (unconfirmed == null) return print(`Pinned ${quotePath(key)}, which has ${count} now`)
        return print(`Pinned ${quotePath(key)}. Too few of its owners answered; this node holds ${count} so far`)
      }
      const pins = await client.pins()
      for (const pin of pins) await (json ? printJson(pin) : print(pin.name ?? pin.key))
      if (pins.length === 0) nothingFound('Nothing is pinned; pin a key with drs pin KEY')
    })
}
