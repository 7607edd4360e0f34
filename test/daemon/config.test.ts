import { readFileSync } from 'node:fs'
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { DEFAULT_LIMITS } from '../../src/index.js'
import { SETTINGS, SETTING_NAMES, flagOf, variableOf } from '../../src/daemon/config-table.js'
import { loadConfig, nodeOptionsOf } from '../../src/daemon/config.js'
import { checkVariables } from '../../src/daemon/unknown-settings.js'
import { QUICKNET } from '../../src/record/schemes/fresh.js'
import { tempDirectory } from '../support/fixtures.js'

const A = '/ip4/127.0.0.1/tcp/4001'
const B = '/dnsaddr/seed.example.org'

async function optionsFrom (files: Record<string, string | Uint8Array>, flags = {}, environment = {}) {
  const directory = await tempDirectory()
  for (const [name, contents] of Object.entries(files)) await writeFile(join(directory, name), contents)
  return nodeOptionsOf(await loadConfig(directory, flags, environment))
}

describe('settings', () => {
  it("default to the library's, with a setting for every limit", async () => {
    expect(await optionsFrom({})).toMatchObject({ limits: DEFAULT_LIMITS, network: 'drs', maxConnections: 512, timeoutMs: 10_000, repair: true })
    expect(await optionsFrom({})).not.toHaveProperty('replicas')
    expect(await optionsFrom({})).not.toHaveProperty('listen')
    expect(SETTING_NAMES.flatMap(name => SETTINGS[name].limit ?? []).sort()).toEqual(Object.keys(DEFAULT_LIMITS).sort())
  })

  it('come from a flag, then a variable, then config.json', async () => {
    const file = { replicas: 2, repair: false, mdns: true, bootstrap: [A], lease: '7d', maxPeerShare: '10%', maxStoreBytes: 5_000 }
    const options = await optionsFrom({ 'config.json': JSON.stringify(file) }, { replicas: '4', mdns: false }, { DRS_REPLICAS: '3', DRS_MAX_CONNECTIONS: '64', DRS_BOOTSTRAP: `${B}, ${A}/ws`, DRS_LEASE: '', DRS_MAX_STORE_BYTES: '1.5 GiB' })
    expect(options).toMatchObject({ replicas: 4, maxConnections: 64, repair: false, mdns: false, bootstrap: [B, `${A}/ws`], limits: { leaseMs: 604_800_000, maxPeerShare: 0.1, maxStoreBytes: 1_610_612_736 } })
  })

  it.each<[string, (text: string) => Uint8Array]>([
    ['UTF-8 with a mark', text => Buffer.from(`\ufeff${text}`)],
    ['UTF-16 with Windows line ends', text => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le')]
  ])('are read from files in %s, beside config.json', async (_, save) => {
    const options = await optionsFrom({
      'config.json': save('{\n"bootstrapFile": "peers.txt", "swarmKeyFile": "swarm.key", "drandChain": "info.json"\n}\n'),
      'peers.txt': save(`# seeds\n\n  ${A}  # café\n"${B}",\n`),
      'swarm.key': save('ab\n'),
      'info.json': save(JSON.stringify({ hash: QUICKNET.hash, public_key: QUICKNET.publicKey, period: 3, genesis_time: QUICKNET.genesisSeconds, schemeID: 'bls-unchained-g1-rfc9380' }))
    })
    expect(options).toMatchObject({ bootstrap: [A, B], swarmKey: 'ab\n', drandChain: QUICKNET })
  })

  it.each([
    ['{"replcas": 3}', 'did you mean replicas?'],
    ['{"max-store-bytes": 3}', 'did you mean maxStoreBytes?'],
    ['{"bootstrapPeers": []}', 'did you mean bootstrap?'],
    ['{"__proto__": {"replicas": 1}}', 'There is no setting'],
    ['{"replicas": 21}', /^replicas in ".*config.json": "21" .* from 1 to 20$/],
    ['{"maxConnections": 1}', /^maxConnections in .* a whole number from 2 /],
    ['{"timeout": 10}', 'with a unit'],
    ['{"maxStoreBytes": "1,5GB"}', 'is not a size'],
    ['{"repair": "maybe"}', 'true or false'],
    ['{"api": "0.0.0.0:5001"}', 'not on loopback'],
    ['{"api": "127.0.0.1.example.org:5001"}', 'not on loopback'],
    ['{"gateway": "127.0.0.1:70000"}', 'not a host and port'],
    ['{"gatewayProxies": "10.0.0.0/33"}', 'not an IP address or range'],
    ['{"allowSigners": ["alice"]}', 'not a peer ID'],
    ['{"listen": {}}', 'a list'],
    ['{"maxValueBytes": "1MiB"}', 'raise maxFrameBytes'],
    ['{"bootstrapFile": "config.json"}', /^Line 1 of .* is not a multiaddr/],
    ['{"swarmKeyFile": "missing"}', 'There is no file'],
    ['{\n"replicas": 3,\n}', 'not valid JSON at line 3'],
    ['[]', 'one JSON object']
  ])('refuse %j', async (text, cause) => {
    await expect(optionsFrom({ 'config.json': text })).rejects.toThrow(cause)
  })

  it('refuse a misspelt variable, but not those of tests and of Kubernetes', () => {
    expect(() => checkVariables({ DRS_DIRECTORY: 'x' })).toThrow('did you mean DRS_DIR?')
    expect(() => checkVariables({ DRS_PORT: '4001' })).toThrow('no setting "DRS_PORT"')
    expect(() => checkVariables({ DRS_VECTORS_DIR: 'x', DRS_TEST_SEED: '1', DRS_SERVICE_HOST: 'x', DRS_PORT: 'tcp://x:1', DRS_SEED_PORT_4001_TCP_ADDR: 'x' })).not.toThrow()
  })

  it('are all in the manual, with their defaults', () => {
    const rows = readFileSync(new URL('../../docs/settings.md', import.meta.url), 'utf8').split('\n').map(line => line.split('|').map(cell => cell.trim())).filter(cells => cells[3]?.startsWith('`DRS_'))
    expect(rows.map(cells => cells.slice(1, 5))).toEqual(SETTING_NAMES.map(name =>
      [`\`${name}\``, `\`${flagOf(name)}\``, `\`${variableOf(name)}\``, SETTINGS[name].default == null ? expect.any(String) : `\`${SETTINGS[name].default}\``]))
  })
})
