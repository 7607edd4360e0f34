import { DrsError, quote } from '../../common/errors.js'
import { writeArchive } from '../../files/archive.js'
import { Progress } from '../bulk/progress.js'
import { connect } from '../connect.js'
import { carDestination, save } from '../destination.js'
import { nothingFound, stopSignal } from '../exit.js'
import { commonOptions, examples, strictOption, timeoutOption } from '../options.js'
import { counted, note, print, printJson } from '../output.js'
import type { Bundle } from '../../record/blocks.js'
import type { Command } from 'commander'

interface Flags {
  output?: string
  strict?: boolean
  timeout?: number
}

export function define (command: Command): void {
  command
    .description(
      'Save signed records as a CAR file, with deletions and the history of chains: ' +
      "all that this node holds, or one key's from the network."
    )
    .argument('[key]')
    .option('-o, --output <file>', 'the CAR file (default: standard output)')
    .addOption(strictOption())
    .addOption(timeoutOption())
    .addHelpText('after', examples(
      'drs export -o backup.car',
      'drs export services -o services.car',
      'drs export | drs import --dir ./other -'
    ))
    .action(run)
}

async function run (key: string | undefined, flags: Flags, command: Command): Promise<void> {
  const { output, strict, timeout: timeoutMs } = flags
  const { directory, json } = commonOptions(command)
  const file = carDestination(output, json)
  const signal = stopSignal()
  const progress = new Progress()
  let records = 0
  try {
    const bundles = (await connect(directory, signal)).export({ key, strict, timeoutMs })
    const first = await bundles.next()
    if (first.done === true && key != null) {
      const hint = /\.car$/i.test(key) ? '; to name the file, use --output' : ''
      return nothingFound(`There are no records under ${quote(key)}, so nothing was written${hint}`)
    }
    const counting = async function* (): AsyncGenerator<Bundle> {
      for (let next = first; next.done !== true; next = await bundles.next()) {
        records++
        // In a pipe, the line is left to the command that reads.
        if (file != null) progress.show(records)
        yield next.value
      }
    }
    await save(writeArchive(counting()), file)
  } catch (error) {
    throw signal.aborted ? new DrsError('ERR_INTERRUPTED', 'The export was interrupted; run it again') : error
  } finally {
    progress.clear()
  }
  if (file == null) note(`Exported ${counted(records, 'record')}.`)
  else await (json ? printJson({ records, file }) : print(`Exported ${counted(records, 'record')} to ${file}.`))
}
