import { chainScheme } from './schemes/chain.js'
import type { Draft } from './sign.js'

/** Advice on a record that, for lack of an option, gives up what the one that it replaces had. */
export function trapInSuccessor (draft: Draft): string | undefined {
  const { content, previous, scheme, sealTo } = draft
  if (previous == null || content == null) return undefined
  if (previous.sealed != null && 'value' in content && sealTo == null) {
    return 'This record replaces a sealed one, and is not sealed itself, so anyone can read it'
  }
  // Empty text takes one byte, which a tombstone does not have.
  if ('value' in content && content.value === '' && previous.valueBytes > 1) {
    return 'This record has empty text as its value, and replaces one that was not empty'
  }
  if (previous.scheme === chainScheme && scheme == null) {
    return 'This record replaces a chain and drops its history, since it was not given the chain scheme'
  }
  const hasDefaultLife = [draft.expires, draft.expiresInMs, draft.ttlMs, draft.validity].every(given => given == null)
  const wasEndless = !previous.isTombstone && previous.end === Infinity && draft.key.rule.kind !== 'ipns'
  return wasEndless && hasDefaultLife ? 'This record has the default life, and replaces one that had no end' : undefined
}
