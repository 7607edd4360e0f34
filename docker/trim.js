// Removes what Node never loads from the given directories: other platforms' binaries, sources, types and manuals.
import { readdirSync, rmSync } from 'node:fs'
import { basename, join } from 'node:path'

const UNUSED_FILE = /\.([cm]?ts|map|md|c|cc|h|musl\.node|bare)$/
const LEGAL_FILE = /licen[cs]e|copying|notice|authors/i

function trim (directory) {
  for (const entry of readdirSync(directory, { withFileTypes: true })) {
    const path = join(directory, entry.name)
    if (!entry.isDirectory()) {
      if (UNUSED_FILE.test(entry.name) && !LEGAL_FILE.test(entry.name)) rmSync(path)
    } else if (basename(directory) === 'prebuilds' && entry.name !== `${process.platform}-${process.arch}`) {
      rmSync(path, { recursive: true })
    } else {
      trim(path)
    }
  }
  if (readdirSync(directory).length === 0) rmSync(directory, { recursive: true })
}

process.argv.slice(2).forEach(trim)
