#!/usr/bin/env node
import '../common/polyfill.js'
import { exitOnBrokenOutput, fail } from './exit.js'
import { createProgram } from './program.js'

exitOnBrokenOutput()
process.on('uncaughtException', fail)
await createProgram().parseAsync().catch(fail)
