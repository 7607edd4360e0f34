import { SETTING_NAMES } from '../../daemon/config-table.js'
import { tuneEngine } from '../../daemon/engine.js'
import { outliveBrokenOutput, stopSignal, whenAborted } from '../exit.js'
import { addSettings, commonOptions, examples } from '../options.js'
import { fieldLines, print, printJson } from '../output.js'
import type { Flags } from '../../daemon/config.js'
import type { Command } from 'commander'

const LOOPBACK = /^\/(ip4\/127\.|ip6\/::1\/)/

export function define (command: Command): void {
  command.description(
    'Run a node until SIGINT or SIGTERM. The first start creates the directory and the identity.\n\n' +
    'Each flag is also a variable (--max-store-bytes is DRS_MAX_STORE_BYTES) and a name in config.json in the ' +
    'directory (maxStoreBytes). A flag beats a variable, which beats the file.'
  )
  addSettings(command, SETTING_NAMES)
  command.addHelpText('after', examples(
    'drs daemon',
    'drs daemon --listen /ip4/0.0.0.0/tcp/4001 --bootstrap /dns4/peer.example.org/tcp/4001',
    'drs daemon --dir ./second --bootstrap /ip4/127.0.0.1/tcp/4001 --gateway 127.0.0.1:8080',
    'drs daemon --authority 12D3KooW… --certificate certificate.car',
    'drs daemon --dns 127.0.0.1:8600 --service-owner 12D3KooW…'
  )).action(run)
}

async function run (flags: Flags, command: Command): Promise<void> {
  const { directory, json } = commonOptions(command)
  // Before the imports, which take a second.
  const signal = stopSignal()
  outliveBrokenOutput()
  tuneEngine()
  const config = await (await import('../../daemon/config.js')).loadConfig(directory, flags)
  const [{ serve }, { createLogger }, { logStateChanges }, { createMetrics }, { blankSettingsIn }] = await Promise.all([
    import('../../daemon/serve.js'),
    import('../../daemon/log.js'),
    import('../../daemon/state-log.js'),
    import('../../http/metrics.js'),
    import('../../daemon/blank-settings.js')
  ])
  if (signal.aborted) return
  const log = createLogger(config.logLevel)
  // Node would print them as plain lines, among the log's JSON.
  process.removeAllListeners('warning').on('warning', ({ message }) => log.warn({ event: 'warning' }, message))
  for (const blank of await blankSettingsIn(directory, config, flags)) log.warn({ event: 'empty-config' }, blank)
  const { node, ready, stop } = await serve(directory, config, log, createMetrics(directory))

  if (!signal.aborted) {
    const { peerId, addresses, api, gateway, metrics, dns } = ready
    log.info({ event: 'started', peerId, directory, network: config.network }, 'Started')
    if (config.listen == null && addresses.length > 0 && addresses.every(address => LOOPBACK.test(address))) {
      const advice = 'Only this machine can connect; for other hosts, start with --listen /ip4/0.0.0.0/tcp/4001'
      log.info({ event: 'loopback' }, advice)
    }
    const expectations = { isClient: config.client || addresses.length === 0, maxStoreBytes: config.maxStoreBytes }
    const stopLogging = logStateChanges(node.services.drs, log, expectations)
    const lines = fieldLines({ peer: peerId, addresses, api, gateway: gateway ?? undefined, metrics, dns })
    void (json ? printJson(ready) : print(...lines, 'The daemon is ready.'))
    await whenAborted(signal)
    stopLogging()
  }
  log.info({ event: 'stopping', signal: signal.reason }, 'Stopping')
  await stop()
  log.info({ event: 'stopped' }, 'Stopped')
}
