// Files that are seldom meant as the value of a record.
import { usageError } from '../files/errors.js'
import { note } from './output.js'

// The base64 of libp2p's protobuf for an Ed25519 private key, which is what the data directory holds.
const KEY_FILE = /^CAESQ[A-P][A-Za-z0-9+/]{85}=\s*$/
const PEM_KEY = /^\s*-----BEGIN [A-Z ]*PRIVATE KEY-----/
const CAR_HEADER = /^.\xa2eroots/s
const START_BYTES = 128

export function checkFileAsValue (contents: Uint8Array, name: string, isSealed: boolean): void {
  const start = Buffer.from(contents.subarray(0, START_BYTES)).toString('latin1')
  if (!isSealed && KEY_FILE.test(start)) {
    const advice = 'its peer ID is the public part, and drs key list shows that; to send the key itself, add --seal-to'
    throw usageError(`${name} is a private key, and anyone could read the record; ${advice}`)
  }
  if (!isSealed && PEM_KEY.test(start)) note(`${name} is a private key, and anyone can read the record.`)
  if (CAR_HEADER.test(start)) {
    note(`${name} is a CAR file, and its bytes become the value; to publish a record that it holds, use --bundle.`)
  }
  if (contents.byteLength === 0) note(`${name} is empty, and so is the value.`)
  // What echo makes of a variable that is not set.
  if (/^\r?\n$/.test(start)) note(`${name} has only a line end, and so has the value.`)
}
