import { quote } from '../../common/errors.js'
import { quotePath } from '../../files/errors.js'
import { connect } from '../connect.js'
import { nothingFound } from '../exit.js'
import { commonOptions, examples } from '../options.js'
import { print, printJson } from '../output.js'
import type { Command } from 'commander'

export function define (command: Command): void {
  command
    .description("Stop keeping a key's records alive. They stay on their replicas.")
    .argument('<key>')
    .addHelpText('after', examples('drs unpin services'))
    .action(async (key: string) => {
      const { directory, json } = commonOptions(command)
      const client = await connect(directory)
      if (!await client.unpin(key)) return nothingFound(`${quote(key)} is not pinned; drs pin lists what is`)
      await (json ? printJson({ key }) : print(`Unpinned ${quotePath(key)}`))
    })
}
