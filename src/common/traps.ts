// Text that is valid, but probably does not mean what its writer thinks. Each function gives advice, or undefined.
import { quote } from './errors.js'

type Traps = Array<[pattern: RegExp, advice: string]>

const COMPARISON = /^([^{].*?)(?:!=|<=|>=|\^=|=|<|>)\s*(.*)$/s
const BLANK = /\[object \w+\]|\bundefined\b|\$\{\w|\$[A-Z_]{2}/
const MAX_CHARACTERS = 512
// Half an hour to 30 days. As milliseconds they are odd lengths, which hardly anyone would choose.
const USUAL_SECONDS = [0.5, 1, 2, 3, 4, 6, 8, 12, 24, 48, 7 * 24, 30 * 24].map(hours => hours * 3_600)

const OF_OPERANDS: Traps = [
  [/^[=<>~]/, 'the operators are = != < <= > >= and ^=, and equality is a single ='],
  [/^(["']).*\1$/s, 'quotes count as part of the text, so leave them out'],
  [/(&&|\|\||,|\s(and|or)\s)\s*[\w.]+\s*[!^]?[=<>]/i, 'give each condition as a filter of its own, and all must hold'],
  [/\w(,|\|\|?)\w|\s(OR|\|\|)\s|^[[(].*[\])]$/, 'a filter takes one value, so make a query for each'],
  [/\*/, '* is no wildcard, but ^= matches the start of text'],
  [/^(True|False|TRUE|FALSE|None|NULL)$/, 'write true, false and null in lower case']
]

const OF_FIELDS: Traps = [
  [/\[\d+\]/, 'reach into a list with a dot, as in value.tags.0'],
  [/[\s:](asc|desc)(ending)?$/i, 'put - in front of a field to descend'],
  [/,/, 'give each field by itself']
]

function adviceOn (text: string, traps: Traps): string | undefined {
  return traps.find(([pattern]) => pattern.test(text.slice(0, MAX_CHARACTERS)))?.[1]
}

export function trapInFilter (filter: string): string | undefined {
  const [, field = '', operand = ''] = COMPARISON.exec(filter.trim().slice(0, MAX_CHARACTERS)) ?? []
  if (field.trim() === 'expires' && /^\d{9,10}$/.test(operand)) {
    return `The filter ${quote(filter)} takes its number as milliseconds since 1970; give a date, or add 000`
  }
  const advice = adviceOn(operand, OF_OPERANDS)
  if (advice == null) return trapInField(field.trim())
  return `The filter ${quote(filter)} compares with the text ${quote(operand)}: ${advice}`
}

export function trapInField (field: string): string | undefined {
  const advice = adviceOn(field, OF_FIELDS)
  return advice == null ? undefined : `All of ${quote(field)} is taken as the name of one field: ${advice}`
}

export function trapInPrefix (prefix: string): string | undefined {
  if (!prefix.includes('*')) return undefined
  return `* is no wildcard in the prefix ${quote(prefix)}; /a selects all that lies below /a`
}

export function trapInGrantPrefix (prefix: unknown): string | undefined {
  if (prefix === '' || prefix === undefined) return "The grant's prefix is empty, so it covers every name of its owner"
  return typeof prefix === 'string' ? trapInPrefix(prefix) : undefined
}

export function trapInDuration (durationMs: number, name: string): string | undefined {
  const isSuspect = (durationMs > 0 && durationMs < 1_000) || USUAL_SECONDS.includes(durationMs)
  return isSuspect ? `${name} counts milliseconds, and is very short; was it meant in seconds?` : undefined
}

export function trapInId (id: string): string | undefined {
  if (id.trim() !== id) return `The id ${quote(id)} starts or ends with white space, which counts as part of it`
  return BLANK.test(id) ? `The id ${quote(id)} looks like a slip in a template` : undefined
}

/** Only for the whole value, since a longer one may well be a script or a template. */
export function trapInText (value: string): string | undefined {
  const isBlank = /^(undefined|\[object \w+\].*|\$\{\w+\}|\$[A-Z_]{2}\w*)$/.test(value.slice(0, MAX_CHARACTERS))
  return isBlank ? 'The value is text that looks like a slip in a template, such as undefined or $NAME' : undefined
}

/** For a call that has found nothing. */
export function trapInEmptyKey (key: string, id = ''): string | undefined {
  const pattern = [key, id].find(text => text.includes('*'))
  if (pattern != null) return `* is no wildcard in ${quote(pattern)}, which is taken as it stands`
  const ofFolder = /\w\/$/.test(key) ? `${quote(key)} is one key, slash and all, and no folder of keys` : undefined
  return trapInKey(key) ?? trapInId(id) ?? ofFolder
}

export function trapInKey (key: string): string | undefined {
  if (BLANK.test(key)) return `The key ${quote(key)} looks like a slip in a template`
  if (key.trim() !== key) return `The key ${quote(key)} starts or ends with white space, which counts as part of it`
  if (/%(2F|3A|20|40)/i.test(key)) return `The key ${quote(key)} looks percent-encoded, and is taken as it stands`
  if (/^(["']).*\1$/s.test(key)) return `The quotes around the key ${quote(key)} count as part of it`
  if (/^\/iprs\/\w+\/.+\/$/.test(key)) return `The slash at the end of the key ${quote(key)} counts as part of it`
  const looksOwned = /^\/*(iprs|ipsr|ipns|12D3KooW\w{44}):?\//i.test(key) && !/^\/(iprs|ipns)\//.test(key)
  return looksOwned ? `Anyone may write under ${quote(key)}; an owned key starts with exactly /iprs/` : undefined
}
