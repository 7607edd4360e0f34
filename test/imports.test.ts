import { readFileSync, readdirSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import ts from 'typescript'
import { expect, it } from 'vitest'

const SOURCE = fileURLToPath(new URL('../src', import.meta.url))

/** The files of src/ that a file imports, types and dynamic imports included. */
function importsOf (file: string) {
  const { importedFiles } = ts.preProcessFile(readFileSync(join(SOURCE, file), 'utf8'))
  const relative = importedFiles.map(({ fileName }) => fileName).filter(name => name.startsWith('.'))
  return relative.map(name => join(dirname(file), name.replace(/\.js$/, '.ts')))
}

function cycleIn (graph: Map<string, string[]>) {
  const cleared = new Set<string>()
  const visit = (file: string, path: string[]): string[] | undefined => {
    if (path.includes(file)) return [...path.slice(path.indexOf(file)), file]
    if (cleared.has(file)) return undefined
    const cycle = graph.get(file)?.map(next => visit(next, [...path, file])).find(found => found != null)
    cleared.add(file)
    return cycle
  }
  return [...graph.keys()].map(file => visit(file, [])).find(found => found != null)
}

it('no file imports itself by way of others, not even for a type', () => {
  const files = readdirSync(SOURCE, { recursive: true, encoding: 'utf8' }).filter(file => file.endsWith('.ts'))
  const graph = new Map(files.map(file => [file, importsOf(file)]))
  expect(cycleIn(graph)).toBeUndefined()
  // The same search finds one that is planted.
  graph.get(join('common', 'errors.ts'))?.push('index.ts')
  expect(cycleIn(graph)).toContain('index.ts')
})

it('an app that does not import libp2p-drs/routing gets none of it', () => {
  const reached = new Set(['index.ts', join('discovery', 'index.ts'), join('http', 'client', 'index.ts')])
  for (const file of reached) importsOf(file).forEach(next => reached.add(next))
  expect(reached).toContain(join('service', 'service.ts'))
  expect([...reached].filter(file => file.startsWith(join('adapters', 'routing')))).toEqual([])
})
