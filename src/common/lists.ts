export function equalLists<T> (a: readonly T[], b: readonly T[], areEqual: (a: T, b: T) => boolean): boolean {
  return a.length === b.length && a.every((item, index) => areEqual(item, b[index]))
}
