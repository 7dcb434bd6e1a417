// Dials from one Chromium to another on a clean network: how many end direct, and how soon.
import { chromium } from '@playwright/test'
import { createGateway } from '../../dist/node.js'
import { root } from '../../scripts/root.mjs'
import { findChromium } from '../../scripts/test/programs.mjs'

// As long as a leaf gives one WebRTC handshake.
const PATIENCE_MS = 15_000

/** Runs in the page. Each dial starts from no connection at all, straight after the last one closed. */
async function dialRepeatedly([id, count, patienceMs]) {
  const { peer } = globalThis
  const dials = []
  while (dials.length < count) {
    const direct = Promise.withResolvers()
    const startMs = performance.now()
    const timer = setTimeout(direct.resolve, patienceMs)
    const off = peer.on('connection:open', ({ connection }) => {
      if (connection.transport === 'webrtc') direct.resolve(performance.now() - startMs)
    })
    await peer.network.dial(id)
    dials.push({ relayMs: performance.now() - startMs, directMs: await direct.promise })
    if (dials.at(-1).directMs === undefined)
      throw new Error(`Dial ${dials.length} of ${count} stayed relayed.`)
    clearTimeout(timer)
    off()
    await peer.network.disconnect(id)
  }
  return dials
}

async function startPage(gateway, browsers) {
  const browser = await chromium.launch({
    executablePath: findChromium(),
    args: ['--disable-background-networking', '--disable-features=WebRtcHideLocalIpsWithMdns'],
  })
  browsers.push(browser)
  const page = await browser.newPage()
  await page.goto(`${gateway.url}/healthz`)
  await page.addScriptTag({ path: `${root}dist/seedmesh.js` })
  const id = await page.evaluate(async (gateways) => {
    const peer = await Seedmesh.createPeer({ gateways, storage: false })
    globalThis.peer = peer
    if (!peer.status().online) await new Promise((resolve) => peer.on('online', resolve))
    return peer.id
  }, gateway.url)
  return { page, id }
}

function quantile(values, share) {
  return Math.round(values.toSorted((a, b) => a - b)[Math.floor(share * (values.length - 1))])
}

export default async function run({ quick }) {
  const count = quick ? 20 : 200
  const gateway = await createGateway({ port: 0, log: { debug() {}, info() {}, warn: console.warn } })
  const browsers = []
  try {
    const [from, to] = [await startPage(gateway, browsers), await startPage(gateway, browsers)]
    const dials = await from.page.evaluate(dialRepeatedly, [to.id, count, PATIENCE_MS])
    const relayMs = dials.map((it) => it.relayMs)
    const directMs = dials.map((it) => it.directMs)
    return [
      {
        name: 'dials-direct',
        value: directMs.length,
        unit: 'dials',
        note: `of ${count}, Chromium to Chromium`,
      },
      {
        name: 'dial-to-relay',
        value: quantile(relayMs, 0.5),
        unit: 'ms',
        note: `median; slowest ${quantile(relayMs, 1)}`,
      },
      {
        name: 'dial-to-direct',
        value: quantile(directMs, 0.5),
        unit: 'ms',
        note: `median; slowest ${quantile(directMs, 1)}`,
      },
    ]
  } finally {
    await Promise.all(browsers.map((browser) => browser.close()))
    await gateway.stop()
  }
}
