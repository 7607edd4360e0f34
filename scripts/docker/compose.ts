// The Compose testnet under a name of its own, driven with the commands that a user would type.
import { randomBytes } from 'node:crypto'
import { attempt, run } from '../support/run.js'
import { Skip, interrupted } from '../support/trial.js'

/** The parts of `docker inspect` that the trial reads. */
export interface Inspection {
  Id: string
  Name: string
  Image: string
  Config: { Labels: Record<string, string>, Healthcheck: { Test: string[] } }
  State: { Status: string, ExitCode: number, Health?: { Status: string } }
  NetworkSettings: {
    Ports: Record<string, Array<{ HostIp: string, HostPort: string }> | null>
    Networks: Record<string, { IPAddress: string }>
  }
}

/** Goes before a command that is to include the profile's containers. */
export const SERVICES = ['--profile', 'services']

const BUILD_TIMEOUT_MS = 900_000
const LOG_LINES = 8

export const docker = async (...args: string[]): Promise<string> => run(['docker', ...args], { signal: interrupted })
const words = (text: string): string[] => text.split(/\s+/).filter(word => word !== '')

export class Compose {
  /** Never a user's own testnet, nor another trial's. */
  readonly project = `drs-trial-${randomBytes(4).toString('hex')}`
  readonly network = `${this.project}_default`
  /** Whatever has it is removed at the end. */
  readonly label = `com.docker.compose.project=${this.project}`

  private constructor (readonly program: string[], private readonly file: string) {}

  static async find (file: string): Promise<Compose> {
    for (const program of [['docker', 'compose'], ['docker-compose']]) {
      if ((await attempt([...program, 'version'])).status === 0) return new Compose(program, file)
    }
    throw new Skip('There is a Docker engine, but neither `docker compose` nor `docker-compose`. Install one.')
  }

  async run (...args: string[]): Promise<string> {
    return this.call(args, interrupted)
  }

  async build (buildArgs: string[], profile: string[]): Promise<void> {
    await this.call([...profile, 'build', '--force-rm', ...buildArgs.flatMap(arg => ['--build-arg', arg])], interrupted, BUILD_TIMEOUT_MS)
  }

  /** The bootstrap node, then the peers by number. Stopped ones too. */
  async containers (): Promise<Inspection[]> {
    const ids = words(await docker('ps', '--all', '--quiet', '--filter', `label=${this.label}`, '--filter', 'label=com.docker.compose.container-number'))
    const all: Inspection[] = ids.length === 0 ? [] : JSON.parse(await docker('inspect', ...ids))
    return all.sort((a, b) => a.Name.localeCompare(b.Name, 'en', { numeric: true }))
  }

  async logs (): Promise<string> {
    return this.call(['logs', '--no-color', `--tail=${LOG_LINES}`])
  }

  /** It cannot be interrupted. */
  async remove (): Promise<void> {
    const ids = words(await run(['docker', 'ps', '--all', '--quiet', '--filter', `label=${this.label}`]))
    if (ids.length > 0) await attempt(['docker', 'rm', '--force', '--volumes', ...ids])
    await this.call([...SERVICES, 'down', '--volumes', '--remove-orphans', '--rmi', 'local', '--timeout', '0'])
  }

  private async call (args: string[], signal?: AbortSignal, timeoutMs?: number): Promise<string> {
    // An empty port is any free one.
    const env = { GATEWAY_PORT: '', DNS_PORT: '', COMPOSE_HTTP_TIMEOUT: '120' }
    return run([...this.program, '--project-name', this.project, '--file', this.file, ...args], { env, signal, timeoutMs })
  }
}
