import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, beforeAll, expect, it } from 'vitest'
import { register } from '../../src/discovery/index.js'
import { createGrant } from '../../src/index.js'
import { createTestnet } from '../../src/node/testnet.js'
import { startDaemon } from '../support/daemon.js'
import { newSigner, tempDirectory, valuesOf } from '../support/fixtures.js'
import { describeInChromium, useChromium } from './support.js'
import type { Daemon } from '../support/daemon.js'
import type { Page } from 'playwright-core'

const MARKUP = '<img src=x onerror="document.title=1"><script>document.title=1</script>&amp;"\''

describeInChromium('the dashboard', () => {
  const open = useChromium()
  let testnet, far, daemon: Daemon, directory: string

  const linkOf = async (daemon: Daemon) => (await daemon.drs(['dashboard'])).stdout.trim()
  const signIn = async (options?) => {
    const opened = await open(await linkOf(daemon), options)
    await opened.page.getByText('Connected', { exact: true }).waitFor()
    return opened
  }
  const explore = async (page: Page, key: string) => {
    await page.getByLabel('Key to explore').fill(key)
    await page.keyboard.press('Enter')
  }
  const texts = (page: Page, selector: string) => expect.poll(async () => page.locator(selector).allTextContents())

  beforeAll(async () => {
    directory = await mkdtemp(join(tmpdir(), 'drs-test-'))
    testnet = await createTestnet({ size: 4, replicas: 3 })
    far = testnet.nodes[3].services.drs
    daemon = await startDaemon(directory, ['--api', '127.0.0.1:0', '--listen', '/ip4/127.0.0.1/tcp/0', '--replicas', '3', '--bootstrap', testnet.nodes[0].getMultiaddrs()[0].toString()])
  })
  afterAll(async () => {
    await daemon?.stop()
    await testnet?.stop()
    await rm(directory, { recursive: true, force: true })
  })

  it('signs in once by its link, and loads nothing from elsewhere', async () => {
    const link = await linkOf(daemon)
    const { page, problems, requested } = await open(link)
    await texts(page, '#peer-id').toEqual([daemon.peerId])
    expect(page.url()).toBe(`${daemon.api}/`)
    expect((await page.reload())?.headers()['content-security-policy']).toContain("default-src 'none'")
    await texts(page, '#state').toEqual(['Connected'])
    await expect.poll(async () => page.locator('#ring circle.dot').count()).toBe(5)
    expect(requested.filter(url => !url.startsWith(daemon.api))).toEqual([])
    expect(problems).toEqual([])

    const second = await open(link)
    await second.page.getByText('The link has been used').waitFor()
    expect(await second.page.locator('main').isVisible()).toBe(false)
    await second.page.goto(await linkOf(daemon))
    await texts(second.page, '#peer-id').toEqual([daemon.peerId])
  })

  it('lists services and their instances as they come and go, and shows markup as text', async () => {
    const { page, problems } = await signIn()
    await texts(page, '#services-note').toEqual(['Signed by anyone. None is registered; drs register adds one.'])
    const registration = await register(far, 'checkout', { id: MARKUP, host: '::1', port: 80, tags: [MARKUP, 'eu'] })
    await texts(page, '#service-list summary').toEqual(['checkout 1 instance'])
    await texts(page, '#service-list td').toEqual([MARKUP, '[::1]:80', `${MARKUP}, eu`, '', `…${testnet.nodes[3].peerId.toString().slice(-8)}`])
    await registration.stop()
    await texts(page, '#service-list summary').toEqual([])
    expect(problems).toEqual([])
  })

  it('follows a key live, with its replicas, expiry and DAG, and shows markup as text', async () => {
    const { page, problems } = await signIn()
    const [owner, delegate] = [await newSigner(), await newSigner()]
    const key = `/iprs/${owner.id}/${MARKUP}`
    const options = { id: MARKUP, signer: delegate.key, grant: await createGrant(owner.key, { grantee: delegate.id }), expiresInMs: 3_600_000 }
    await explore(page, key)
    await texts(page, '#explorer-note').toEqual(['No records yet · live'])

    await far.publish(key, MARKUP, options)
    await texts(page, '.record .id, .record .value').toEqual([MARKUP, MARKUP])
    await texts(page, '.record .pill').toEqual(['3 of 3 replicas'])
    await texts(page, '.expiry').toEqual([expect.stringMatching(/^59m \d+s left$/)])
    const { replicas } = await far.locate(key)
    await expect.poll(async () => page.locator('#peers li', { hasText: 'replica, holds 1' }).locator('code').evaluateAll(codes => codes.map(code => code.getAttribute('title'))))
      .toEqual(replicas.map(({ peerId }) => peerId.toString()))

    await page.locator('summary').click()
    await texts(page, '.block strong').toEqual(['Signature', 'PublicKey', 'Record', 'Grant signature', 'PublicKey', 'Grant'])
    await far.publish(key, { [MARKUP]: 'a\u202eb' }, { id: MARKUP, signer: owner.key })
    await texts(page, '.record .value').toEqual([`{${JSON.stringify(MARKUP)}:"a\\u202eb"}`])
    await texts(page, '.block strong').toEqual(['Signature', 'PublicKey', 'Record'])
    expect(await page.locator('main img, main script').count()).toBe(0)
    expect(await page.title()).toBe('drs dashboard')

    await far.delete(key, { id: MARKUP, signer: owner.key })
    await texts(page, '#explorer-note').toEqual(['No records yet · live'])
    expect(problems).toEqual([])
  })

  it('publishes and deletes by keyboard alone', async () => {
    const { page } = await signIn()
    const tabTo = async (selector: string) => {
      for (let presses = 0; await page.locator(`${selector}:focus`).count() === 0; presses++) {
        expect(presses, `Tab never reaches ${selector}`).toBeLessThan(30)
        await page.keyboard.press('Tab')
      }
    }
    await tabTo('#write-key')
    await page.keyboard.type('<b>typed</b>')
    await tabTo('#write-value')
    await page.keyboard.type('{"n":18446744073709551615')
    await tabTo('#write-format')
    await page.keyboard.press('ArrowDown')
    await tabTo('[value=publish]')
    await page.keyboard.press('Enter')
    await texts(page, '#write-result').toEqual([expect.stringContaining('That is not JSON')])

    await tabTo('#write-value')
    await page.keyboard.press('End')
    await page.keyboard.type('}')
    await tabTo('[value=publish]')
    await page.keyboard.press('Enter')
    await texts(page, '.record .value').toEqual(['{"n":18446744073709551615}'])
    expect(valuesOf(await far.get('<b>typed</b>'))).toEqual([{ n: 2n ** 64n - 1n }])

    await tabTo('summary')
    await page.keyboard.press('Enter')
    await texts(page, '.block strong').toHaveLength(3)
    await tabTo('[value=delete]')
    await page.keyboard.press('Space')
    await texts(page, '.record').toEqual([])
    expect(await far.get('<b>typed</b>')).toEqual([])
  })

  it('fits a narrow screen, and shows rates', async () => {
    const { page } = await signIn({ viewport: { width: 320, height: 640 } })
    await far.publish('wide', 'x'.repeat(2_000), { id: 'y'.repeat(200), scheme: 'chain' })
    await far.publish('wide', 'z'.repeat(2_000), { id: 'y'.repeat(200), scheme: 'chain' })
    await explore(page, 'wide')
    await page.locator('summary').click()
    await texts(page, '.block strong').toHaveLength(6)
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320)
    await texts(page, '.tile:has-text("Traffic") .figure').toEqual([expect.stringMatching(/^[1-9].*B\/s$/)])
    await explore(page, '/iprs/nobody')
    await texts(page, '#explorer-note').toEqual([expect.stringContaining('is not an owned key')])
  })

  it('says when the daemon has gone', async () => {
    const alone = await startDaemon(await tempDirectory(), ['--api', '127.0.0.1:0', '--listen', '/ip4/127.0.0.1/tcp/0'])
    const { page } = await open(await linkOf(alone))
    await texts(page, '#state').toEqual(['Alone'])
    await alone.stop()
    await texts(page, '#state').toEqual(['Offline'])
  })
})
