export interface Release {
  name: string
  /** In full, since a short hash can become ambiguous. */
  commit: string
}

/** Every release, oldest first. None is ever taken out: somebody may still have its data. */
export const RELEASES: Release[] = [
  // Store format 1.
  { name: '0.1.0', commit: '895bb43df7bd6b7d53e029ab06fe32e2cb51a9b0' }
]
