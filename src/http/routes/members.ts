// Certificates and expulsions. These routes are the admin API's alone.
import { z } from 'zod'
import { HTTP } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { createExpulsion, readExpulsion } from '../../record/expulsion.js'
import { readCertificate } from '../../record/certificate.js'
import { peerIdOf } from '../../record/result.js'
import { kindOfStatement } from '../../record/statement.js'
import { route } from '../route.js'
import * as schemas from '../schemas.js'
import { JSON_TYPE } from '../wire.js'
import { SIGNED_BODY, signerNamed } from './writes.js'
import type { FindSigner } from './writes.js'
import type { Bundle } from '../../record/blocks.js'
import type { Drs, OperationOptions } from '../../service/interface.js'
import type { Route } from '../route.js'

const { date, peerId } = schemas

const deadline = z.strictObject({ timeoutMs: schemas.timeoutParameter })
const expulsionReply = {
  type: JSON_TYPE,
  schema: z.object({
    expelled: peerId,
    records: z.boolean().describe('Whether its records are withdrawn too.'),
    changed: z.boolean().describe('False when this node had the expulsion already.')
  })
}
const certificateReply = {
  type: JSON_TYPE,
  schema: z.object({
    expires: date.describe('The end of the longest certificate that the node now has.'),
    changed: z.boolean().describe('False when it had one of that authority that lasts at least as long.')
  })
}

/** `import` would take a bundle of any other kind too. */
function checkKind (bundle: Bundle, kind: 'certificate' | 'expulsion', command: string): void {
  if (kindOfStatement(bundle) === kind) return
  throw new DrsError('ERR_INVALID_ARGUMENT', `The body is no ${kind}, or is damaged; send what ${command} wrote`)
}

export function memberRoutes (store: Drs, findSigner: FindSigner): Route[] {
  const publish = async (bundle: Bundle, options: OperationOptions): Promise<object> => {
    const { member, withRecords } = readExpulsion(bundle)
    const changed = await store.import(bundle, options) === 'stored'
    return { expelled: peerIdOf(member), records: withRecords, changed }
  }

  return [
    route({
      name: 'expel',
      method: 'POST',
      path: '/v1/expulsions',
      summary: "Signs an expulsion with one of the daemon's keys, and publishes it",
      body: {
        type: JSON_TYPE,
        schema: z.strictObject({
          peer: peerId,
          signer: z.string().max(HTTP.maxSignerNameCharacters).describe("The name of the authority's key."),
          records: z.boolean().optional().describe('Also withdraws its records, for good.'),
          timeoutMs: schemas.timeoutMs.optional()
        })
      },
      reply: expulsionReply,
      async handle ({ body: { peer, records = false, signer, timeoutMs }, signal }) {
        const key = await signerNamed(signer, findSigner)
        return publish(await createExpulsion(key, { member: peer, records }), { timeoutMs, signal })
      }
    }),
    route({
      name: 'putExpulsion',
      method: 'PUT',
      path: '/v1/expulsions',
      summary: 'Publishes an expulsion that was signed elsewhere',
      query: deadline,
      body: SIGNED_BODY,
      reply: expulsionReply,
      async handle ({ body, query, signal }) {
        checkKind(body, 'expulsion', 'drs expel')
        return publish(body, { ...query, signal })
      }
    }),
    route({
      name: 'putCertificate',
      method: 'PUT',
      path: '/v1/certificate',
      summary: 'Gives this node a new certificate, or its first',
      query: deadline,
      body: SIGNED_BODY,
      reply: certificateReply,
      async handle ({ body, query, signal }) {
        checkKind(body, 'certificate', 'drs admit')
        const [member, own] = [peerIdOf(readCertificate(body).member), store.status().peerId]
        if (!member.equals(own)) {
          const fault = `The certificate is for another node, ${member.toString()}, and this one is ${own.toString()}`
          throw new DrsError('ERR_INVALID_CERTIFICATE', `${fault}; give it to that node's daemon`)
        }
        const changed = await store.import(body, { ...query, signal }) === 'stored'
        return { expires: store.status().membership?.certificate?.expires, changed }
      }
    })
  ]
}
