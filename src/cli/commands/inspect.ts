import { formatTime } from '../../common/clock.js'
import { DrsError, quote } from '../../common/errors.js'
import { toHex } from '../../common/platform.js'
import { loadConfig, ruleOptionsOf } from '../../daemon/config.js'
import { cidOf } from '../../record/blocks.js'
import { BlockSet } from '../../record/bundle.js'
import { readGrant } from '../../record/grant.js'
import { formatKey, parseKey, toKey } from '../../record/key.js'
import { verifyRecord } from '../../record/offline.js'
import { peerIdOf } from '../../record/result.js'
import { isRevocation, isRevocationsKey } from '../../record/revocation.js'
import { checkEnvelope } from '../../record/signature.js'
import { dagOf, drawDag } from '../dag.js'
import { EXIT } from '../exit.js'
import { readBundle } from '../input.js'
import { judgeStatement } from '../members/inspect.js'
import { addSettings, commonOptions, examples } from '../options.js'
import { print, printJson } from '../output.js'
import { timeText } from '../records.js'
import type { Bundle } from '../../record/blocks.js'
import type { VerifyRecordOptions } from '../../record/offline.js'
import type { Command } from 'commander'

export function define (command: Command): void {
  command
    .description(
      'Draw the DAG of a signed object, such as a record or a certificate, and say why it is or is not valid now. ' +
      'It exits with 1 if it is not. It does not ask the network whether a grant has been revoked.'
    )
    .argument('<file>', 'a CAR file from drs sign, grant, revoke, admit or expel, or - for standard input')
    .option('--key <key>', 'the key that the record must have been signed for')
  addSettings(command, ['drandChain'])
  command.addHelpText('after', examples('drs inspect record.car', 'drs inspect record.car --key greeting')).action(run)
}

async function run (file: string, { key }: { key?: string }, command: Command): Promise<void> {
  const { directory, json } = commonOptions(command)
  const rules = await ruleOptionsOf(await loadConfig(directory, command.opts()))
  const options = { ...rules, key: key == null ? undefined : toKey(key) }
  const bundle = await readBundle(file)
  const dag = dagOf(bundle)
  const judging = judgeStatement(bundle) ??
    (dag.links.signee?.type === 'Grant' ? judgeGrant(bundle) : judgeRecord(bundle, options))
  const verdict = await judging.then(
    reason => ({ valid: true, code: undefined, reason }),
    error => {
      if (!(error instanceof DrsError)) throw error
      return { valid: false, code: error.code, reason: error.message }
    }
  )
  if (!verdict.valid) process.exitCode = EXIT.failed
  if (json) return printJson({ ...verdict, dag, bundle: { cid: bundle.cid, blocks: bundle.blocks } })
  // A block can have more fields than a call can have arguments.
  for (const line of drawDag(dag)) await print(line)
  await print('', verdict.valid ? `Valid: ${verdict.reason}.` : `Not valid: ${verdict.reason} (${verdict.code})`)
}

async function judgeRecord (bundle: Bundle, options: VerifyRecordOptions): Promise<string> {
  const { key, id, signer, owner, scheme, value, sealed, expires } = await verifyRecord(bundle, options)
  const head = { key: parseKey(key, Infinity), id, signer: toHex(signer.toMultihash().bytes) }
  if (isRevocation(head)) {
    const grant = `its grant whose Grant block is ${cidOf(id).toString()}`
    const end = timeText(expires?.toISOString() ?? null)
    return `a revocation by ${signer.toString()} of ${grant}. It takes effect once it is put, and expires ${end}`
  }
  if (isRevocationsKey(head.key) && owner?.equals(signer) === false) {
    throw new DrsError('ERR_REVOKED', "No grant covers the key of its owner's revocations; use another name")
  }
  const kind = sealed === true ? 'sealed record' : value === undefined ? 'tombstone' : 'record'
  let authority = 'which anyone may write under'
  if (owner != null) authority = owner.equals(signer) ? 'which it owns' : "with its owner's grant"
  const signing = `signed by ${signer.toString()} for ${formatKey(key)}, ${authority}`
  const life = `By the ${scheme.toString()} scheme it expires ${timeText(expires?.toISOString() ?? null)}`
  return `a ${kind} whose blocks match their CIDs, ${signing}. ${life}`
}

async function judgeGrant (bundle: Bundle): Promise<string> {
  const blocks = BlockSet.fromBundle(bundle)
  const { envelope, grantee, prefix, until } = readGrant(blocks, blocks.root)
  await checkEnvelope('grant', envelope)
  if (until <= Date.now()) {
    throw new DrsError('ERR_EXPIRED', `The grant expired at ${formatTime(until)}; ask its owner for a new one`)
  }
  const path = quote(`/iprs/${peerIdOf(envelope.signer).toString()}/${prefix}`, 400)
  const end = timeText(formatTime(until))
  return `a signed grant that lets ${peerIdOf(grantee).toString()} write under ${path} until ${end}`
}
