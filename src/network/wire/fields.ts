// The kinds of value that a message can hold, and how each is checked on arrival.
import { isCount } from '../../common/cbor.js'
import { fromHex, toHex } from '../../common/platform.js'
import { malformed } from './message.js'
import type { Message } from './message.js'

export interface Field<Value> {
  /** Throws `ERR_PROTOCOL`, with the field's name, for what is not such a value. */
  read(value: unknown, name: string): Value
  /** Absent where the value travels as it is. */
  write?(value: Value): unknown
}

export interface OptionalField<Value> extends Field<Value> {
  isOptional: true
}

export type Fields = Record<string, Field<unknown>>

type ValueOf<F> = F extends Field<infer Value> ? Value : never
type OptionalNames<F extends Fields> = {
  [Name in keyof F]: F[Name] extends { isOptional: true } ? Name : never
}[keyof F]

/** The object that a set of fields describes. */
export type Values<F extends Fields> =
  & { [Name in Exclude<keyof F, OptionalNames<F>>]: ValueOf<F[Name]> } &
  { [Name in OptionalNames<F>]?: ValueOf<F[Name]> }

const HASH_BYTES = 32

export const bytes: Field<Uint8Array> = {
  read (value, name) {
    if (!(value instanceof Uint8Array)) throw malformed(name)
    return value
  }
}

/** A hash, slot or position: 32 bytes on the wire, and hex in the code. */
export const hash: Field<string> = {
  read (value, name) {
    if (!(value instanceof Uint8Array) || value.byteLength !== HASH_BYTES) throw malformed(name)
    return toHex(value)
  },
  write: fromHex
}

export const count: Field<number> = {
  read (value, name) {
    if (!isCount(value)) throw malformed(name)
    return value
  }
}

export const text: Field<string> = {
  read (value, name) {
    if (typeof value !== 'string') throw malformed(name)
    return value
  }
}

/** Anything but `true` is no. */
export const flag: OptionalField<boolean> = optional({ read: value => value === true })

export function oneOf<const Word extends string> (...words: Word[]): Field<Word> {
  return {
    read (value, name) {
      if (!words.includes(value as Word)) throw malformed(name)
      return value as Word
    }
  }
}

export function readList (value: unknown, name: string, maxLength: number): unknown[] {
  if (!Array.isArray(value) || value.length > maxLength) throw malformed(name)
  return value
}

export function listOf<Value> ({ read, write }: Field<Value>, maxLength: number): Field<Value[]> {
  return {
    read: (value, name) => readList(value, name, maxLength).map(element => read(element, name)),
    write: write == null ? undefined : list => list.map(element => write(element))
  }
}

export function optional<Value> (field: Field<Value>): OptionalField<Value> {
  return { ...field, isOptional: true }
}

/** A list that may be absent, or null. */
export function optionalList<Value> ({ read, write }: Field<Value[]>): OptionalField<Value[]> {
  return optional({ read: (value, name) => read(value ?? [], name), write })
}

interface Column extends Field<unknown> {
  name: string
  isOptional: boolean
}

const columns = new WeakMap<Fields, Column[]>()

/** In a list, and all of one shape, which is several times quicker to go through for every message. */
function columnsOf (fields: Fields): Column[] {
  let list = columns.get(fields)
  if (list == null) {
    list = Object.entries(fields).map(([name, field]) => (
      { name, read: field.read, write: field.write, isOptional: 'isOptional' in field }
    ))
    columns.set(fields, list)
  }
  return list
}

/** Fields that are not declared are left out: they may come from a later release. */
export function readFields<F extends Fields> (fields: F, message: Message): Values<F> {
  const values: Message = {}
  for (const { name, read, isOptional } of columnsOf(fields)) {
    const value = message[name]
    if (value !== undefined || !isOptional) values[name] = read(value, name)
  }
  return values as Values<F>
}

/** Adds the values to `message`, but for those that are undefined. */
export function writeFields<F extends Fields> (fields: F, values: Values<F>, message: Message = {}): Message {
  for (const { name, write } of columnsOf(fields)) {
    const value = (values as Message)[name]
    if (value !== undefined) message[name] = write == null ? value : write(value)
  }
  return message
}
