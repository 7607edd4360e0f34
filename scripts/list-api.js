// Lists the public API from the built package: every export, every type that it reaches, and every command and flag.
// It fails if that differs from docs/api.txt. `npm run api -- --write` records a change, which may only add.
import { execFileSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import ts from 'typescript'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
const LISTING = 'docs/api.txt'
const manifest = JSON.parse(readFileSync('package.json', 'utf8'))
const entries = Object.entries(manifest.exports).filter(([, target]) => target.types != null)
const program = ts.createProgram(entries.map(([, { types }]) => types), { module: ts.ModuleKind.NodeNext, skipLibCheck: true })
const checker = program.getTypeChecker()
const printer = ts.createPrinter({ removeComments: true })
const declarations = new Set()

function reach (symbol) {
  const target = symbol != null && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol
  for (const declaration of target?.declarations ?? []) {
    const statement = ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration
    const isOurs = resolve(statement.getSourceFile().fileName).startsWith(resolve('dist'))
    if (!isOurs || statement.parent == null || !ts.isSourceFile(statement.parent) || declarations.has(statement)) continue
    declarations.add(statement)
    const visit = node => ts.isIdentifier(node) ? reach(checker.getSymbolAtLocation(node)) : ts.forEachChild(node, visit)
    visit(statement)
  }
}

const exported = entries.map(([path, { types }]) => {
  const symbols = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(types)))
  symbols.forEach(reach)
  return `# ${manifest.name}${path.slice(1)}\n${symbols.map(({ name }) => name).sort().join('\n')}`
})
const declared = [...declarations]
  .map(node => printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile()).replace(/^(export )?(declare )?/, '').replace(/^ +private .*\n/gm, ''))
  .sort()

function commandsUnder (words) {
  const help = execFileSync(process.execPath, [manifest.bin.drs, ...words, '--help'], { encoding: 'utf8' })
  const flags = [...help.matchAll(/^ {2}((?:-\w, )?--[\w-]+(?: [<[]\S+)?)/gm)].map(([, flag]) => `  ${flag}`).sort()
  const [usage] = /(?<=^Usage: ).*/m.exec(help)
  const hasCommands = /[<[]command[>\]]/.test(usage)
  const names = hasCommands ? [...help.replace(/^Examples?:[^]*/m, '').matchAll(/^ {2}([a-z]+)(?:\|\w+)?(?: [<[]\S+)* {2}/gm)].map(([, name]) => name) : []
  return [[usage, ...flags].join('\n'), ...names.filter(name => name !== 'help').sort().flatMap(name => commandsUnder([...words, name]))]
}

const listing = `${[...exported, '# Declarations', ...declared, '# Commands', ...commandsUnder([])].join('\n\n')}\n`
if (process.argv.includes('--write')) {
  writeFileSync(LISTING, listing)
} else if (listing !== readFileSync(LISTING, 'utf8')) {
  const missingFrom = (text, other) => other.split('\n').filter(line => !text.split('\n').includes(line))
  const recorded = readFileSync(LISTING, 'utf8')
  console.error([...missingFrom(listing, recorded).map(line => `- ${line}`), ...missingFrom(recorded, listing).map(line => `+ ${line}`)].join('\n'))
  console.error(`The public API differs from ${LISTING}. If every program written against that still works, run: npm run api -- --write`)
  process.exitCode = 1
} else {
  console.log(`The public API is as ${LISTING} lists it.`)
}
