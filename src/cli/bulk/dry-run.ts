import { existsSync } from 'node:fs'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { systemClock } from '../../common/clock.js'
import { DrsError } from '../../common/errors.js'
import { loadConfig, ruleOptionsOf } from '../../daemon/config.js'
import { identityPath } from '../../node/directory/identity.js'
import { Keyring, SELF } from '../../node/directory/keyring.js'
import { parseKey } from '../../record/key.js'
import { signRecord } from '../../record/sign.js'
import { signerOf } from '../../record/signature.js'
import { Verifier } from '../../record/verifier.js'
import { Policy } from '../../service/policy.js'
import { judgeStatement } from '../members/inspect.js'
import type { Outcome } from './report.js'
import type { Target, TargetOptions } from './target.js'

/** Signs and verifies as a node would, by the directory's settings. It needs no daemon, and writes nothing. */
export async function dryTarget ({ directory, signer: name, grant }: TargetOptions): Promise<Target> {
  const config = await loadConfig(directory)
  const verifier = new Verifier(await ruleOptionsOf(config))
  const policy = new Policy({ allowSigners: config.allowSigners }, verifier, systemClock)
  const isNewcomer = (name ?? SELF) === SELF && !existsSync(identityPath(directory))
  const privateKey = isNewcomer ? await generateKeyPair('Ed25519') : await new Keyring(directory).get(name ?? SELF)
  const signer = signerOf(privateKey)

  return {
    publish: async rows => judgeEach(rows, async ({ key, value, ...rest }, now) => {
      const draft = { ...rest, key: parseKey(key, verifier.limits.maxKeyBytes), content: { value }, grant }
      const record = await signRecord(signer, draft, verifier, now)
      policy.check(record)
      record.checkUnexpired(now)
      return 'valid'
    }),
    import: async bundles => judgeEach(bundles, async (bundle, now) => {
      if (await judgeStatement(bundle) != null) return 'valid'
      const record = policy.check(await verifier.verifyBundle(bundle, now))
      return Math.max(record.end, record.guard) <= now ? 'expired' : 'valid'
    })
  }
}

async function judgeEach<T> (
  items: T[],
  judge: (item: T, now: number) => Promise<Outcome>
): Promise<Array<Outcome | DrsError>> {
  const results: Array<Outcome | DrsError> = []
  for (const item of items) {
    results.push(await judge(item, Date.now()).catch((error: unknown) => {
      if (error instanceof DrsError) return error
      throw error
    }))
  }
  return results
}
