// Every command loads this, so it imports nothing. An import of node:crypto would read every export.
const { createHmac } = process.getBuiltinModule('node:crypto')

/**
 * What shows that the listener at this address knows the token. With the address in it, it cannot be fetched from the
 * daemon and passed on.
 */
export function proofOf (token: string, address: string | undefined, port: number | undefined, nonce: string): string {
  return createHmac('sha256', token).update(`${address}:${port}:${nonce}`).digest('hex')
}
