import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { chromium } from '@playwright/test'
import { launchOptions } from './support/chromium.ts'
import { startCoturn } from './support/coturn.ts'
import { createPeerIn, expect, lacks, test } from './support/fixtures.ts'

const faultsIn = (page) => page.evaluate(async () => (await peer.diagnose()).faults)

async function udpSocket() {
  const socket = createSocket('udp4')
  await once(socket.bind(0, '127.0.0.1'), 'listening')
  return socket
}

test("a socket that the page's Content-Security-Policy forbids is named as that", async ({
  gateway,
  site,
  openPage,
}) => {
  site.serve('/strict', '<!doctype html><script src="/seedmesh.js"></script>', {
    'content-security-policy': "default-src 'self'",
  })
  const page = await openPage({ url: `${site.url}/strict` })
  await createPeerIn(page, { gateways: gateway.url })
  expect(await faultsIn(page)).toMatchObject([{ advice: expect.stringContaining('connect-src') }])
  const failure = page.evaluate((key) => peer.get(key, { timeoutMs: 500 }), await gateway.put('unreachable'))
  await expect(failure).rejects.toThrow('Content-Security-Policy')
})

test('a browser that bans the SDP editing of webrtc-direct is named as the cause', async ({
  startGateway,
  site,
  defer,
}) => {
  test.skip(...lacks('namespace'))
  const gateway = await startGateway({ allowOrigin: '*' })
  const args = [...launchOptions.args, '--force-fieldtrials=WebRTC-NoSdpMangleUfrag/Enabled/']
  const browser = await chromium.launch({ ...launchOptions, args })
  defer(() => browser.close())
  const page = await browser.newPage()
  await page.goto(site.url)
  await createPeerIn(page, { gateways: gateway.multiaddrs.find((it) => it.includes('webrtc-direct')) })
  expect(await faultsIn(page)).toMatchObject([{ advice: expect.stringContaining('forbids webrtc-direct') }])
})

test('coturn takes an expiry:user name from a page and from Node, and a wrong password is reported', async ({
  gateway,
  browserPeer,
  nodePeer,
  tempDir,
  defer,
}) => {
  test.skip(...lacks('namespace', 'turnserver'))
  const probe = await udpSocket()
  const { port } = probe.address()
  await once(probe.close(), 'close')
  const server = await startCoturn({ ip: '10.99.0.1', port, directory: await tempDir(), defer })
  const withPassword = (credential) => ({
    gateways: gateway.url,
    iceServers: [{ ...server, credential }],
  })
  const summaries = async (options) => {
    const [{ page }, peer] = await Promise.all([browserPeer(options), nodePeer(options)])
    const reports = await Promise.all([page.evaluate(() => peer.diagnose()), peer.diagnose()])
    return reports.map(({ summary }) => summary)
  }
  const [right, wrong] = await Promise.all([
    summaries(withPassword(server.credential)),
    summaries(withPassword('wrong')),
  ])
  for (const summary of right) expect(summary).toMatch(/TURN: works.*No faults found/s)
  for (const summary of wrong) expect(summary).toContain('Fault: No TURN server')
})
