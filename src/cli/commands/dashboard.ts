import { connect } from '../connect.js'
import { commonOptions, examples } from '../options.js'
import { note, print, printJson } from '../output.js'
import type { Command } from 'commander'

export function define (command: Command): void {
  command
    .description("Print a link that signs in to the daemon's dashboard. It works once, within ten minutes.")
    .addHelpText('after', examples('drs dashboard', 'xdg-open "$(drs dashboard)"'))
    .action(async () => {
      const { directory, json } = commonOptions(command)
      const url = await (await connect(directory)).dashboardLink()
      if (process.stdout.isTTY && !json) note('Open this link in a browser. It signs in once, within ten minutes.')
      await (json ? printJson({ url }) : print(url))
    })
}
