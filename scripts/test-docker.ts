// npm run test:docker [-- --short|--services --build-arg NAME=VALUE]: builds docker/Dockerfile, starts docker/compose.yaml and tries the testnet.
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { checkTestnet } from './docker/checks.js'
import { Compose, SERVICES } from './docker/compose.js'
import { ENGINE_PROGRAMS, engineVersion, removeCgroups, startEngine } from './docker/engine.js'
import { checkServices } from './docker/services.js'
import { importStandIns, prepareStandIns } from './docker/stand-in.js'
import { enter, isIsolated, isolate } from './support/namespace.js'
import { Skip, interrupted, messageOf, step, trial } from './support/trial.js'

const root = fileURLToPath(new URL('..', import.meta.url))

interface Flags {
  buildArgs: string[]
  isShort: boolean
  onlyServices: boolean
}

async function tryTestnet (compose: Compose, { buildArgs, isShort, onlyServices }: Flags): Promise<void> {
  console.log(`Docker ${await engineVersion()}, with ${compose.program.join(' ')} ${await compose.run('version', '--short')}`)
  await step('build the image', async () => compose.build(buildArgs, isShort ? [] : SERVICES))
  try {
    if (!onlyServices) await checkTestnet(compose, { isShort })
    if (!isShort) await checkServices(compose)
  } catch (error) {
    if (!interrupted.aborted) console.log(await compose.logs().catch(messageOf))
    throw error
  }
}

async function onRunningEngine (flags: Flags): Promise<undefined> {
  const compose = await Compose.find(root)
  try {
    await tryTestnet(compose, flags)
  } finally {
    // A failure here must not hide the trial's own.
    await step('clean up', async () => compose.remove()).catch(error => {
      console.error(`Remove what is left of the Compose project ${compose.project}: ${messageOf(error)}`)
    })
  }
}

/** Nothing needs cleaning up, since the engine and all that it holds end with the namespaces. */
async function onOwnEngine (flags: Flags): Promise<undefined> {
  const scratch = await enter()
  await step('start the engine', async () => startEngine(scratch))
  const standIns = await step('import the stand-in base images', async () => importStandIns(scratch))
  await tryTestnet(await Compose.find(root), { ...flags, buildArgs: [...standIns, ...flags.buildArgs] })
}

await trial('docker', async () => {
  const { values } = parseArgs({ options: { 'build-arg': { type: 'string', multiple: true }, short: { type: 'boolean' }, services: { type: 'boolean' } } })
  const flags = { buildArgs: values['build-arg'] ?? [], isShort: values.short === true, onlyServices: values.services === true }
  if (isIsolated()) return onOwnEngine(flags)
  if (await engineVersion() != null) return onRunningEngine(flags)

  if (process.platform !== 'linux' || process.getuid?.() !== 0) {
    throw new Skip('No Docker engine answers this user. Start one, or run this as root on Linux, where it starts its own.')
  }
  console.log('No Docker engine answers, so the trial starts its own, in namespaces that no packet can leave.')
  return isolate({
    programs: ENGINE_PROGRAMS,
    prepare: async scratch => step('fill an npm cache for the build', async () => prepareStandIns(root, scratch)),
    cleanUp: removeCgroups
  })
})
