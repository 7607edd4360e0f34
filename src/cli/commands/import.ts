import { Option } from 'commander'
import { DrsError } from '../../common/errors.js'
import { isCar } from '../../files/archive.js'
import { flagOf } from '../../daemon/config-table.js'
import { quotePath, usageError } from '../../files/errors.js'
import { parseExpiry } from '../../files/expiry.js'
import { loadRecords, loadRows } from '../bulk/load.js'
import { Report } from '../bulk/report.js'
import { sourceOf } from '../bulk/source.js'
import { daemonTarget } from '../bulk/target.js'
import { EXIT, nothingFound, stopSignal } from '../exit.js'
import { openInput, readBundle } from '../input.js'
import { commonOptions, examples, parsed, strictOption, timeoutOption } from '../options.js'
import { note } from '../output.js'
import type { RowFlags } from '../bulk/load.js'
import type { Command } from 'commander'

interface Flags extends RowFlags {
  dryRun?: boolean
  signer?: string
  grant?: string
  strict?: boolean
  timeout?: number
}

const ROW_FLAGS = ['signer', 'grant', 'expires', 'valueFormat', 'encoding', 'dateOrder'] as const

export function define (command: Command): void {
  command
    .description(
      'Verify and store the signed records of a CAR file, ' +
      'or sign and publish the rows of a CSV, JSON or JSON Lines file.\n\n' +
      'Rows have the columns key and value, and may have id and expires. ' +
      'A bad row or record is reported, the rest go on, and the exit code is 1.'
    )
    .argument('<file>', 'the file, or - for standard input')
    .option(
      '--dry-run',
      'check everything and store nothing; needs no daemon. With --json, print each row as it was read'
    )
    .addOption(strictOption())
    .addOption(timeoutOption())
    .optionsGroup('For rows:')
    .option('--signer <name>', "a key from drs key list (default: self, the node's own)")
    .option('--grant <file>', "a grant from the keys' owner, made with drs grant")
    .addOption(
      parsed('--expires <when>', 'for rows that have none: 90s, 12h, 7d, a date, or never (default: 48h)', parseExpiry)
    )
    .addOption(
      new Option('--value-format <format>', 'how to store the values of a CSV file (default: text)')
        .choices(['text', 'json'])
    )
    .option('--encoding <name>', 'the code page of a file that is not Unicode, such as windows-1252')
    .addOption(
      new Option('--date-order <order>', 'whether 01/02/2030 has the day or the month first').choices(['dmy', 'mdy'])
    )
    .addHelpText('after', examples(
      'drs import backup.car',
      'drs import hosts.csv --dry-run',
      'drs import hosts.csv --expires 30d --encoding windows-1252',
      'generate-rows | drs import -'
    ))
    .action(run)
}

const NOT_ALL_KEPT =
  "This node's store is full, so it may not have kept its own copy of each record; raise --max-store-bytes."

async function run (path: string, flags: Flags, command: Command): Promise<void> {
  const { directory, json } = commonOptions(command)
  const { dryRun = false, signer, strict, timeout: timeoutMs } = flags
  const input = await openInput(path)
  const grant = flags.grant == null ? undefined : await readBundle(flags.grant)
  const signal = stopSignal()
  const source = sourceOf(input, signal)
  const report = new Report(source.name, json, dryRun)
  try {
    const openTarget = dryRun ? (await import('../bulk/dry-run.js')).dryTarget : daemonTarget
    const target = await openTarget({ directory, signer, grant, strict, timeoutMs, signal })
    if (/\.car$/i.test(path) || await isCar(source.bytes)) {
      const extra = ROW_FLAGS.find(name => flags[name] != null)
      if (extra != null) {
        throw usageError(
          `The records of a CAR file are signed already, so nothing in them can change; leave out ${flagOf(extra)}`
        )
      }
      await loadRecords(source, target, report)
    } else {
      await loadRows(source, target, report, { ...flags, json })
      if (report.isEmpty) return nothingFound(`${quotePath(source.name)} has no rows`)
    }
    if (await target.isFull?.() === true) note(NOT_ALL_KEPT)
  } catch (error) {
    if (!report.isEmpty) await report.printTotals()
    if (!signal.aborted) throw error
    throw new DrsError(
      'ERR_INTERRUPTED',
      'The import was interrupted, and what it stored stays; run it again to finish'
    )
  }
  await report.printTotals()
  if (report.hasFailures) process.exitCode = EXIT.failed
}
