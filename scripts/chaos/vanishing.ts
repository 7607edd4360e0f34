// The process of the clients that vanish. It says when all have been served, and then waits to be frozen.
import '../../src/common/polyfill.js'
import { inTurn } from '../support/in-turn.js'
import { visit } from './visitor.js'
import type { DrsNode } from '../../dist/index.js'

const [bootstrap, count, width] = process.argv.slice(2)
const crowd = new Set<DrsNode>()
process.on('disconnect', () => process.exit())
await inTurn(Number(count), Number(width), async () => { await visit(bootstrap, crowd) })
process.send?.('served')
