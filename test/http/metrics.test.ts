import { readFileSync } from 'node:fs'
import { expect, it } from 'vitest'
import { createCertificate } from '../../src/index.js'
import { createMetrics } from '../../src/http/metrics.js'
import { newSigner, startNode, tempDirectory } from '../support/fixtures.js'
import { AUTHORIZED, send, serveAdmin } from './support.js'

it('serves metrics that move, each of them documented', async () => {
  const metrics = createMetrics()
  const [authority, expires] = [await newSigner(), new Date(4e12)]
  const admitted = async () => {
    const { id: member, key: privateKey } = await newSigner()
    return { authority: authority.id, privateKey, certificate: await createCertificate(authority.key, { member, expires }) }
  }
  const node = await startNode({ ...await admitted(), accept: ({ value }) => value !== 'unwanted', libp2p: { metrics: metrics.component } })
  const { url, api } = await serveAdmin({ node, metrics })
  const scrape = async () => {
    const { text, headers } = await send(url, '/metrics', { headers: AUTHORIZED })
    expect(headers['content-type']).toContain('version=0.0.4')
    return { text, ...Object.fromEntries([...text.matchAll(/^([^#\s].*) (\S+)$/gm)].map(([, name, value]) => [name, Number(value)])) }
  }
  expect(await scrape()).toMatchObject({ drs_records: 0, drs_stored_bytes: 0, drs_peers: 0, drs_repair_backlog: 0, drs_undelivered_records: 0, drs_store_writable: 1 })
  expect(await scrape()).toMatchObject({ drs_member: 1, drs_certificate_expiry_timestamp_seconds: 4e9, drs_expelled_peers: 0 })

  await api.publish({ key: 'k', value: 1 })
  await node.services.drs.get('k')
  await api.publish({ key: 'k', value: 2, ifVersion: 0 }).catch(() => {})
  const peer = await startNode({ ...await admitted(), directory: await tempDirectory(), bootstrap: node.getMultiaddrs() })
  await peer.services.drs.publish('other', 'unwanted').catch(() => {})
  await expect.poll(scrape).toMatchObject({
    drs_records: 1,
    drs_stored_bytes: (await api.status()).bytes,
    drs_peers: 1,
    'drs_operation_seconds_count{operation="put"}': 2,
    'drs_operation_seconds_count{operation="get"}': 1,
    'drs_operation_errors_total{code="ERR_CONFLICT"}': 1,
    'drs_refusals_total{reason="ERR_NOT_ACCEPTED"}': expect.any(Number),
    'libp2p_data_transfer_bytes_total{protocol="global sent"}': expect.any(Number)
  })

  await peer.stop()
  await expect.poll(scrape).toMatchObject({ drs_peers: 0 })
  await api.publish({ key: 'late', value: 1, timeoutMs: 1_000 }).catch(() => {})
  const { text, drs_undelivered_records: undelivered } = await scrape()
  expect(undelivered).toBe(1)

  const names = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, name]) => name).sort()
  expect(names(readFileSync('docs/monitoring.md', 'utf8'), /^\| `(drs_\w+)\S*` \|/gm)).toEqual(names(text, /^# TYPE (drs_\w+)/gm))
})
