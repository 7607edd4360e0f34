// npm run test:docker [-- --short|--services|--members --build-arg NAME=VALUE]: builds docker/Dockerfile, and tries the testnets in docker/.
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { checkTestnet } from './docker/checks.js'
import { Compose, SERVICES } from './docker/compose.js'
import { ENGINE_PROGRAMS, engineVersion, removeCgroups, startEngine } from './docker/engine.js'
import { checkMembers } from './docker/members.js'
import { checkServices } from './docker/services.js'
import { importStandIns, prepareStandIns } from './docker/stand-in.js'
import { enter, isIsolated, isolate } from './support/namespace.js'
import { Skip, interrupted, messageOf, step, trial } from './support/trial.js'

const root = fileURLToPath(new URL('..', import.meta.url))

interface Flags {
  buildArgs: string[]
  isShort: boolean
  onlyMembers: boolean
  onlyServices: boolean
}

/** Builds and tries one Compose file, and removes what it has made. */
async function withCompose (file: string, { buildArgs }: Flags, profile: string[], work: (compose: Compose) => Promise<void>): Promise<void> {
  const compose = await Compose.find(join(root, 'docker', file))
  console.log(`${file} on Docker ${await engineVersion()}, with ${compose.program.join(' ')} ${await compose.run('version', '--short')}`)
  try {
    await step('build the image', async () => compose.build(buildArgs, profile))
    await work(compose).catch(async error => {
      if (!interrupted.aborted) console.log(await compose.logs().catch(messageOf))
      throw error
    })
  } finally {
    // An engine of the trial's own ends with its namespaces. A failure here must not hide the trial's own.
    if (!isIsolated()) {
      await step('clean up', async () => compose.remove()).catch(error => {
        console.error(`Remove what is left of the Compose project ${compose.project}: ${messageOf(error)}`)
      })
    }
  }
}

async function tryTestnets (flags: Flags): Promise<undefined> {
  const { isShort, onlyMembers, onlyServices } = flags
  const tryMembers = async (): Promise<void> => withCompose('compose.members.yaml', flags, [], checkMembers)
  if (onlyMembers) return tryMembers().then(() => undefined)
  await withCompose('compose.yaml', flags, isShort ? [] : SERVICES, async compose => {
    if (!onlyServices) await checkTestnet(compose, { isShort })
    if (!isShort) await checkServices(compose)
    if (isShort || onlyServices) return
    // Its containers would starve the next ones, while its image spares them a build.
    await compose.run(...SERVICES, 'kill')
    await tryMembers()
  })
}

async function onOwnEngine (flags: Flags): Promise<undefined> {
  const scratch = await enter()
  await step('start the engine', async () => startEngine(scratch))
  const standIns = await step('import the stand-in base images', async () => importStandIns(scratch))
  return tryTestnets({ ...flags, buildArgs: [...standIns, ...flags.buildArgs] })
}

await trial('docker', async () => {
  const { values } = parseArgs({ options: { 'build-arg': { type: 'string', multiple: true }, short: { type: 'boolean' }, services: { type: 'boolean' }, members: { type: 'boolean' } } })
  const flags = { buildArgs: values['build-arg'] ?? [], isShort: values.short === true, onlyMembers: values.members === true, onlyServices: values.services === true }
  if ([values.short, values.services, values.members].filter(Boolean).length > 1) {
    throw new Error('Give only one of --short, --services and --members')
  }
  if (isIsolated()) return onOwnEngine(flags)
  if (await engineVersion() != null) return tryTestnets(flags)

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
