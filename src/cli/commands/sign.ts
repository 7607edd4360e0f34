import { DrsError } from '../../common/errors.js'
import { flagOf } from '../../daemon/config-table.js'
import { loadConfig, ruleOptionsOf } from '../../daemon/config.js'
import { usageError } from '../../files/errors.js'
import { createRecord } from '../../record/offline.js'
import { FRESH, QUICKNET } from '../../record/schemes/fresh.js'
import { fetchBeacon } from '../../service/write/beacon.js'
import { carDestination } from '../destination.js'
import { readBundle } from '../input.js'
import { refusePastEnd, saveBundle, signingKey } from '../offline.js'
import { addSettings, commonOptions, examples } from '../options.js'
import { addRecordOptions, signOptionsOf, valueOf } from '../write-options.js'
import type { Config } from '../../daemon/config-schema.js'
import type { Beacon, DrandChain } from '../../record/schemes/fresh.js'
import type { RecordFlags } from '../write-options.js'
import type { Command } from 'commander'

interface Flags extends RecordFlags {
  tombstone?: boolean
  previous?: string
  output?: string
}

export function define (command: Command): void {
  command
    .description('Sign a record into a CAR file, with no daemon. Any node can then publish it with drs put --bundle.')
    .usage('KEY [VALUE | --file FILE | - | --tombstone] [options]')
    .argument('<key>')
    .argument('[value]', 'text, or - for standard input')
    .option('-o, --output <file>', 'the CAR file (default: standard output)')
    .option('--tombstone', 'sign a deletion')
    .option('--previous <file>', 'the record that this one replaces; in a chain, its parent')
  addRecordOptions(command)
  addSettings(command, ['drandUrl', 'drandChain'])
  command.addHelpText('after', examples(
    'drs sign config v1 --scheme chain --expires 30d -o v1.car',
    'drs sign config v2 --scheme chain --expires 30d --previous v1.car -o v2.car',
    'drs sign config --tombstone --previous v2.car -o gone.car'
  )).action(run)
}

async function run (key: string, argument: string | undefined, flags: Flags, command: Command): Promise<void> {
  const { directory, json } = commonOptions(command)
  const { tombstone = false, previous } = flags
  const file = carDestination(flags.output, json)
  const extra = (['file', 'valueFormat', 'sealTo'] as const).find(name => flags[name] != null)
  if (tombstone && (argument != null || extra != null)) {
    throw usageError(`A tombstone has no value; leave out ${extra == null ? 'the value' : flagOf(extra)}`)
  }
  const config = await loadConfig(directory, command.opts())
  const rules = await ruleOptionsOf(config)
  const options = await signOptionsOf(directory, flags)
  refusePastEnd(options, 'no node would take the record')
  const record = {
    ...rules,
    ...options,
    key,
    tombstone,
    value: tombstone ? undefined : await valueOf(argument, flags),
    previous: previous == null ? undefined : await readBundle(previous),
    beacon: options.beacon ?? (options.scheme === FRESH ? await latestBeacon(config, rules.drandChain) : undefined)
  }
  await saveBundle(await createRecord(await signingKey(directory, flags.signer), record), file, json)
}

async function latestBeacon ({ drandUrl, timeout }: Config, chain: DrandChain = QUICKNET): Promise<Beacon> {
  if (drandUrl == null) {
    throw usageError('The fresh scheme needs a beacon; give --beacon FILE, or --drand-url to fetch one')
  }
  return fetchBeacon(drandUrl, chain, AbortSignal.timeout(timeout)).catch(error => {
    if (error instanceof DrsError) throw error
    throw new DrsError(
      'ERR_BEACON_UNAVAILABLE',
      'The drand relay did not answer in time; check --drand-url, or give --beacon FILE'
    )
  })
}
