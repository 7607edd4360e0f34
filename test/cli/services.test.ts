import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { ChangeHandler } from '../../src/cli/change-handler.js'
import { connect } from '../../src/cli/connect.js'
import { shellWord } from '../../src/cli/output.js'
import { drs, spawnDrs, startDaemon } from '../support/daemon.js'
import { tempDirectory } from '../support/fixtures.js'
import { HOSTILE, STEERING, expectRefusal, sharedDirectory } from './support.js'

const directory = await sharedDirectory()

describe('services, by the command', () => {
  let daemon, api
  beforeAll(async () => {
    daemon = await startDaemon(directory, ['--dns', '127.0.0.1:0', '--metrics', '127.0.0.1:0', '--service-signers', 'any'])
    api = await connect(directory)
  })
  afterAll(async () => daemon.stop('SIGKILL'))
  const start = (...words: string[]) => {
    const command = spawnDrs(['--dir', directory, ...words])
    onTestFinished(async () => { await command.stop() })
    return command
  }
  const instancesOf = async (name: string) => (await api.services({ name })).services[0].instances

  it('lists a command while it runs, passes signals on, and ends with its status', async () => {
    const script = 'process.on("SIGHUP", () => console.log("hup")).on("SIGTERM", () => process.exit(7)); setInterval(() => {}, 1e3); console.log(process.argv[1])'
    const registrar = start('register', 'run', '--port', '80', '--id', HOSTILE, '--tag', 'a,b', '--meta', 'zone=x=y', '--', process.execPath, '-e', script, '--', '--json')
    await registrar.printed('--json')
    await expect.poll(registrar.stderr).toBe('Listed run at 127.0.0.1:80.\n')
    const [names, instances] = await Promise.all([daemon.drs(['services']), daemon.drs(['services', 'run'])])
    expect(names.stdout).toBe('run\t1\ta,b\n')
    expect(instances.stdout).toContain(`\t127.0.0.1\t80\ta,b\t${daemon.peerId}\t{"zone":"x=y"}\n`)
    expect(instances.stdout).not.toMatch(STEERING)

    const labels = { __meta_drs_service: 'run', __meta_drs_id: HOSTILE, __meta_drs_tags: ',a,b,', __meta_drs_signer: daemon.peerId, __meta_drs_meta_zone: 'x=y' }
    expect(await (await fetch(`${daemon.metrics}/v1/http_sd`)).json()).toEqual([{ targets: ['127.0.0.1:80'], labels }])
    expect(await (await fetch(`${daemon.metrics}/v1/http_sd?name=run&tag=c`)).json()).toEqual([])
    expect(await (await fetch(`${daemon.metrics}/v1/http_sd?name=run&tag=A,b`)).json()).toHaveLength(1)

    registrar.child.kill('SIGHUP')
    await registrar.printed('hup')
    expect(await instancesOf('run')).toHaveLength(1)
    expect((await registrar.stop()).code).toBe(7)
    expect(await instancesOf('run')).toEqual([])
  })

  it('warns of a second registrar with its id, and unlists when its terminal closes', async () => {
    await api.publish({ key: 'services/twice', id: '127.0.0.1:80', value: { host: '127.0.0.1', port: 80 } })
    const registrar = start('register', 'twice', '--port', '80')
    await registrar.printed('Listed')
    expect(await registrar.stop('SIGHUP')).toMatchObject({ code: 0, stderr: expect.stringContaining('is listed already') })
    expect(await instancesOf('twice')).toEqual([])
  })

  it('ends with a command that ends at once, and runs none when a flag is wrong', async () => {
    const register = async (...words: string[]) => daemon.drs(['register', 'brief', '--port', '80', ...words])
    const [killed, missing, wrongHost] = await Promise.all([
      register('--', 'sh', '-c', 'kill -9 $$'),
      register('--', '/no/such/program'),
      register('--host', 'a b', '--', 'echo', 'ran')
    ])
    expect(killed.code).toBe(137)
    expectRefusal(missing, 1, 'ERR_NOT_FOUND', 'Cannot run')
    expectRefusal(wrongHost, 2, 'ERR_INVALID_ARGUMENT', 'not an IP address')
    expect(await instancesOf('brief')).toEqual([])
  })

  it('serves a scraper without the token, and nothing else', async () => {
    expect(await (await fetch(`${daemon.metrics}/metrics`)).text()).toContain('drs_')
    const { paths } = await (await fetch(`${daemon.metrics}/v1/openapi.json`)).json()
    expect(Object.keys(paths).sort()).toEqual(['/metrics', '/v1/health', '/v1/http_sd', '/v1/openapi.json', '/v1/ready'])
    expect(daemon.dns).toMatch(/^127\.0\.0\.1:\d+$/)
  })

  it('refuses to serve DNS until it is told whom to trust', async () => {
    expectRefusal(await drs(['daemon', '--dir', await tempDirectory(), '--dns', '127.0.0.1:0']), 2, 'ERR_INVALID_ARGUMENT', '--service-owner')
  })

  it('runs --exec on each change, with the records on its input', async () => {
    await api.publish({ key: 'k', id: 'a', value: '$(echo no)' })
    const watch = start('watch', 'k', '--exec', 'grep -o \'"value":"[^"]*"\'; echo end')
    await watch.printed('end\n')
    await api.publish({ key: 'k', id: 'a', value: '$(echo no)' })
    await api.publish({ key: 'k', id: 'b', value: 'two' })
    await watch.printed('two"\nend\n')
    expect(watch.stdout()).toBe('"value":"$(echo no)"\nend\n"value":"$(echo no)"\n"value":"two"\nend\n')
  })
})

it('runs a handler once at a time, and does not believe an expiry until a read confirms it', async () => {
  const log = join(await tempDirectory(), 'log')
  let [reads, read] = [0, (): any[] => { throw new Error('cut off') }]
  const handler = new ChangeHandler(`echo start >> ${shellWord(log)}; grep -c id >> ${shellWord(log)}`, async function* () {
    reads++
    yield* read()
  })
  const take = (type: string, id?: string) => handler.take({ type, ...id == null ? {} : { record: { id, signer: 's', value: 1 } } } as any)
  const runs = async () => (await readFile(log, 'utf8').catch(() => '')).split('\n').join(' ')
  take('add', 'a')
  take('caught-up')
  for (const id of ['b', 'c', 'd']) take('add', id)
  await expect.poll(runs).toBe('start 1 start 4 ')
  take('expire', 'a')
  take('add', 'e')
  await expect.poll(runs).toBe('start 1 start 4 start 5 ')
  const failedReads = reads
  read = () => [{ id: 'a', signer: 's', expires: null }]
  await expect.poll(() => reads).toBeGreaterThan(failedReads)
  take('add', 'a')
  take('expire', 'b')
  await expect.poll(runs).toBe('start 1 start 4 start 5 start 4 ')
  await handler.stop()
  expect(await runs()).toBe('start 1 start 4 start 5 start 4 ')
})
