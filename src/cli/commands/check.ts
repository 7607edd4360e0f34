import { ruleOptionsOf } from '../../daemon/config.js'
import { checkStore } from '../../store/check.js'
import { EXIT } from '../exit.js'
import { commonOptions, examples } from '../options.js'
import { counted, print, printJson } from '../output.js'
import { withStoppedStore } from '../stopped-store.js'
import type { CheckReport } from '../../store/check.js'
import type { Command } from 'commander'

export function define (command: Command): void {
  command
    .description(
      'Verify every record and index of the store, while its daemon is stopped. It exits with 1 if problems remain.'
    )
    .option('--repair', 'remove what is damaged and rebuild the indexes; neighbours then restore the records')
    .addHelpText('after', examples('drs check', 'drs check --repair'))
    .action(run)
}

async function run ({ repair = false }: { repair?: boolean }, command: Command): Promise<void> {
  const { directory, json } = commonOptions(command)
  await withStoppedStore(directory, 'check', async (datastore, config) => {
    const rules = await ruleOptionsOf(config)
    const report = await checkStore(datastore, {
      ...rules,
      repair,
      onProblem: problem => { void (json ? printJson(problem) : print(`${problem.row}: ${problem.problem}`)) }
    })
    if (report.problems > 0 && !repair) process.exitCode = EXIT.failed
    await (json ? printJson({ ...report, repaired: repair && report.problems > 0 }) : print(summaryOf(report, repair)))
  })
}

function summaryOf ({ records, unverified, problems }: CheckReport, repair: boolean): string {
  const outside = unverified === 0 ? '' : `, ${unverified} outside these limits or schemes and left alone`
  const remedy = repair ? ' repaired' : '; mend them with drs check --repair'
  const outcome = problems === 0 ? 'no problems' : counted(problems, 'problem') + remedy
  return `${counted(records, 'sound record')}${outside}, ${outcome}.`
}
