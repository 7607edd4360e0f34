import { connect } from '../connect.js'
import { finishWithoutReader } from '../exit.js'
import { commonOptions, examples } from '../options.js'
import { noteIfSlow, print, printJson } from '../output.js'
import type { Command } from 'commander'

const WAITING = 'Still handing over. A server that is down holds this up for a minute, or for an hour if it leaves ' +
  'a zone in doubt; see drs status. If it will not return, run drs peers --forget.'

export function define (command: Command): void {
  command
    .description(
      "Hand all of the daemon's records over to other servers, and say goodbye, so that nobody waits for it. " +
      'It then runs on as a client until you stop it. Ctrl-C gives up, and the daemon serves on.'
    )
    .addHelpText('after', examples('drs leave'))
    .action(async () => {
      const { directory, json } = commonOptions(command)
      finishWithoutReader()
      const client = await connect(directory)
      const endWait = json ? undefined : noteIfSlow(WAITING)
      await client.leave().finally(endWait)
      await (json ? printJson({ left: true }) : print('The node has left its network, and can be stopped.'))
    })
}
