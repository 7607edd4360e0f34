// Options that an object inherits, as from the getters of a class or from `Object.create(defaults)`.

const CALLBACK = /^on[A-Z]/

/**
 * A spread copies only what is an object's own and enumerable, and an option such as `signers` must not be lost that
 * way. This gives an object that is safe to spread. Without `names`, all that the object has counts as an option.
 */
export function withInherited<Options extends object> (options: Options, names?: readonly string[]): Options {
  if (isPlain(options)) return options
  const copy = { ...options } as Record<string, unknown>
  for (const name of names ?? namesIn(options)) {
    const value = (options as Record<string, unknown>)[name]
    if (value === undefined) continue
    // A method must still see its own object as `this`.
    copy[name] = CALLBACK.test(name) && typeof value === 'function' ? value.bind(options) : value
  }
  return copy as Options
}

function isPlain (options: object): boolean {
  if (Object.getPrototypeOf(options) !== Object.prototype) return false
  return Object.keys(options).length === Object.getOwnPropertyNames(options).length
}

function namesIn (options: object): string[] {
  const own = Object.getOwnPropertyNames(options).filter(name => !(name in Object.prototype))
  const parent = Object.getPrototypeOf(options) as object | null
  return parent == null ? own : [...own, ...namesIn(parent)]
}
