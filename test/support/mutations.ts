import fc from 'fast-check'

const edit = fc.record({ at: fc.nat(), removed: fc.nat(3), inserted: fc.uint8Array({ maxLength: 3 }) })

/** One of `samples`, with a few bytes changed, added or removed. */
export function mutationOf (samples: Uint8Array[]) {
  return fc.tuple(fc.constantFrom(...samples), fc.array(edit, { minLength: 1, maxLength: 3 })).map(([sample, edits]) => {
    const bytes = [...sample]
    for (const { at, removed, inserted } of edits) bytes.splice(at % (bytes.length + 1), removed, ...inserted)
    return Uint8Array.from(bytes)
  })
}

/** Any value that dag-cbor can encode, with the awkward ones over-represented. */
export const ipldValue = fc.letrec(tie => ({
  value: fc.oneof(
    { depthSize: 'small' },
    fc.constantFrom(null, true, false, 0, -1, 1.5, 2 ** 32, Number.MAX_SAFE_INTEGER, 2n ** 63n, '', '__proto__'),
    fc.string({ maxLength: 8 }),
    fc.uint8Array({ maxLength: 8 }),
    fc.uint8Array({ minLength: 32, maxLength: 32 }),
    fc.array(tie('value'), { maxLength: 3 }),
    fc.dictionary(fc.constantFrom('a', 'bb', 'end', 'start', 'ttl', 'height', 'length', 'toString'), tie('value'), { maxKeys: 3, noNullPrototype: true })
  )
})).value
