import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { DrsError, messageOf, quote } from '../../common/errors.js'
import { quotePath } from '../../files/errors.js'
import { createFileDurably } from '../../files/durable.js'
import { decodeKeyFile, encodeKeyFile } from '../../node/directory/identity.js'
import { Keyring, SELF } from '../../node/directory/keyring.js'
import { signerOf } from '../../record/signature.js'
import { EXIT, nothingFound } from '../exit.js'
import { readInput } from '../input.js'
import { signingKey } from '../offline.js'
import { commonOptions, examples, parsed } from '../options.js'
import { note, print, printJson, printTable, write } from '../output.js'
import type { Algorithm } from '../../record/public-key.js'
import type { PrivateKey } from '@libp2p/interface'
import type { Command } from 'commander'

const TYPES: Algorithm[] = ['Ed25519', 'secp256k1', 'RSA']
const RSA_BITS = 3_072

export function define (command: Command): void {
  command
    .description(
      "Manage the keys in the data directory. The node's own is called self. A running daemon sees a new key at once."
    )
    .addHelpText('after', examples(
      'drs key id',
      'drs key create deploy',
      'drs put config v2 --signer deploy',
      'drs key export deploy --output deploy.key',
      'drs key import deploy deploy.key --dir other'
    ))

  command.command('create').description('make a key, and print its peer ID')
    .argument('<name>')
    .addOption(parsed('--type <type>', 'Ed25519 (the default), secp256k1 or RSA', parseType))
    .action(async (name: string, { type = 'Ed25519' }: { type?: Algorithm }, self: Command) => {
      await add(self, name, await generateKeyPair(type as 'RSA', RSA_BITS))
    })

  command.command('id').description("print a key's peer ID; for a new node, make its identity first")
    .argument('[name]', "default: self, the node's own")
    .action(async (name: string | undefined, _, self: Command) => printId(self, name ?? SELF))

  command.command('list').alias('ls').description('list the keys').action(async (_, self: Command) => list(self))

  command.command('import').description('add a key from libp2p base64 or protobuf, or unencrypted PEM')
    .argument('<name>')
    .argument('<file>', 'the key file, or - for standard input')
    .action(async (name: string, file: string, _, self: Command) => {
      await add(self, name, await decodeKeyFile(await readInput(file), file))
    })

  command.command('export').description('print a private key, unencrypted')
    .argument('<name>')
    .option('-o, --output <file>', 'write a new file that only you can read')
    .action(async (name: string, { output }: { output?: string }, self: Command) => exportKey(self, name, output))
}

function parseType (text: string): Algorithm {
  const type = TYPES.find(type => type.toLowerCase() === text.toLowerCase())
  if (type == null) throw new Error(`There is no type ${quote(text)}; use ${TYPES.join(', ')}`)
  return type
}

function describe (name: string, key: PrivateKey): { name: string, type: string, peerId: string } {
  return { name, type: key.type, peerId: peerIdFromPrivateKey(key).toString() }
}

async function add (command: Command, name: string, key: PrivateKey): Promise<void> {
  const { directory, json } = commonOptions(command)
  // Refuses a key that could never sign a record.
  signerOf(key)
  await new Keyring(directory).add(name, key)
  await (json ? printJson(describe(name, key)) : print(describe(name, key).peerId))
}

async function printId (command: Command, name: string): Promise<void> {
  const { directory, json } = commonOptions(command)
  const key = describe(name, await signingKey(directory, name))
  await (json ? printJson(key) : print(key.peerId))
}

async function list (command: Command): Promise<void> {
  const { directory, json } = commonOptions(command)
  const keyring = new Keyring(directory, error => {
    note(`drs: ${messageOf(error)}`)
    process.exitCode = EXIT.failed
  })
  const keys = [...await keyring.all()].map(([name, key]) => describe(name, key))
  if (keys.length === 0 && process.exitCode == null) {
    return nothingFound(`There are no keys in ${quotePath(directory)}; make one with drs key create`)
  }
  if (json) for (const key of keys) await printJson(key)
  else await printTable(['NAME', 'TYPE', 'PEER ID'], keys.map(({ name, type, peerId }) => [name, type, peerId]))
}

async function exportKey (command: Command, name: string, output?: string): Promise<void> {
  const { directory, json } = commonOptions(command)
  const key = await new Keyring(directory).get(name)
  const contents = encodeKeyFile(key)
  if (output == null || output === '-') {
    return json ? printJson({ ...describe(name, key), privateKey: contents.trim() }) : write(contents)
  }
  if (!await createFileDurably(output, contents)) {
    throw new DrsError('ERR_CONFLICT', `${quotePath(output)} exists already; name another file`)
  }
  if (json) await printJson({ ...describe(name, key), file: output })
}
