import { equalBytes } from '../common/bytes.js'
import { isMap } from '../common/is-map.js'
import { chainScheme } from './schemes/chain.js'
import { encodeValue } from './value.js'
import type { Draft } from './sign.js'
import type { VerifiedRecord } from './verified.js'

/** Advice on a record that, for lack of an option, gives up what the one that it replaces had. */
export function trapInSuccessor (draft: Draft): string | undefined {
  const { content, previous, scheme, sealTo } = draft
  if (previous == null || content == null) return undefined
  if (previous.sealed != null && 'value' in content && sealTo == null) {
    return 'This record replaces a sealed one, and is not sealed itself, so anyone can read it'
  }
  const trap = 'value' in content ? trapInNewValue(content.value, previous, draft) : undefined
  if (trap != null) return trap
  if (previous.scheme === chainScheme && scheme == null) {
    return 'This record replaces a chain and drops its history, since it was not given the chain scheme'
  }
  const hasDefaultLife = [draft.expires, draft.expiresInMs, draft.ttlMs, draft.validity].every(given => given == null)
  const wasEndless = !previous.isTombstone && previous.end === Infinity && draft.key.rule.kind !== 'ipns'
  return wasEndless && hasDefaultLife ? 'This record has the default life, and replaces one that had no end' : undefined
}

function trapInNewValue (value: unknown, previous: VerifiedRecord, { version }: Draft): string | undefined {
  if (previous.isTombstone || previous.sealed != null) return undefined
  // Empty text takes one byte.
  if (value === '' && previous.valueBytes > 1) {
    return 'This record has empty text as its value, and replaces one that was not empty'
  }
  const id = previous.id === '' ? idIn(value) : undefined
  if (id != null && (idIn(previous.fields().value) ?? id) !== id) {
    return 'This record replaces one with another id in its value; to keep both, give the id as an option'
  }
  if (version === previous.version && !equalBytes(encodeValue(value), encodeValue(previous.fields().value))) {
    return 'This record reuses the version of another value, so either may win; to guard a write, give ifVersion'
  }
  return undefined
}

function idIn (value: unknown): string | number | undefined {
  const id = isMap(value) ? value.id : undefined
  return typeof id === 'string' || typeof id === 'number' ? id : undefined
}
