/** Marks the advice that a caller may have given in its own words, or may know to be needless. */
export type AdviceCode = 'name' | 'duration' | 'prefix' | 'slot'

/** For people, on a call that is valid but probably a slip. The wording may change. */
export interface Advice {
  message: string
  code?: AdviceCode
}

export function adviceWith (code: AdviceCode, message: string | undefined): Advice | undefined {
  return message == null ? undefined : { message, code }
}

export function adviceFrom (given: Advice | string): Advice {
  return typeof given === 'string' ? { message: given } : given
}
