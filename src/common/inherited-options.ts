// Options that an object inherits, as from the getters of a class or from `Object.create(defaults)`.

/**
 * Spreading an object copies only what is its own, and an option such as `signers` must not be lost that way. So a call
 * that spreads its options first makes those of `names` that are inherited the object's own, in a copy.
 */
export function withInherited<Options extends object> (options: Options, names: readonly string[]): Options {
  if (Object.getPrototypeOf(options) === Object.prototype) return options
  const inherited: Record<string, unknown> = {}
  for (const name of names) {
    const value = (options as Record<string, unknown>)[name]
    if (value === undefined || Object.hasOwn(options, name)) continue
    // A method may use `this`.
    inherited[name] = typeof value === 'function' ? value.bind(options) : value
  }
  return { ...inherited, ...options }
}
