// A gateway and Chromiums on the network that scripts/natlab builds. Host a is 50 ms from the rest.
import { mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { root } from '../../scripts/root.mjs'
import { CHROMIUM, launchChromium } from '../harness/chromium.mjs'
import { runForJson } from '../harness/run-for-json.mjs'

export const GATEWAY_IP = '198.18.0.1'
const ONE_WAY_MS = 25

/** Runs a program of this folder inside the lab, and resolves to the JSON that it prints. */
export function runInLab(url, options) {
  const program = [process.execPath, fileURLToPath(url), JSON.stringify(options)]
  return runForJson([`${root}scripts/natlab`, 'cone', 'cone', ...program], { DELAY_MS: `${ONE_WAY_MS}` })
}

/** The main function of such a program. */
export async function inLab(measure) {
  const directory = await mkdtemp(join(tmpdir(), 'seedmesh-bench-'))
  const { createGateway } = await import('../../dist/node.js')
  const log = { debug() {}, info() {}, warn() {} }
  const gateway = await createGateway({
    publicAddress: GATEWAY_IP,
    quota: '100GB',
    dataDir: join(directory, 'data'),
    log,
  })
  const browsers = []

  async function openPage(host) {
    const executablePath = join(directory, `chromium-${host}`)
    await writeFile(executablePath, `#!/bin/sh\nexec ip netns exec ${host} "${CHROMIUM}" "$@"\n`, {
      mode: 0o755,
    })
    const args = [`--unsafely-treat-insecure-origin-as-secure=${gateway.url}`]
    const browser = await launchChromium({ executablePath, args })
    browsers.push(browser)
    const page = await browser.newPage()
    await page.goto(`${gateway.url}/healthz`)
    await page.evaluate(
      await (await fetch(`${gateway.url}/seedmesh.js`))
        .text()
        .then((code) => `${code};window.Seedmesh=Seedmesh;0`),
    )
    if (!(await page.evaluate(() => isSecureContext))) throw new Error('The page would have no WebCrypto.')
    return page
  }

  /** Replaces the page's `window.peer` with one that has joined the gateway. Resolves to its id. */
  const freshPeer = (page, pool) =>
    page.evaluate(
      async (options) => {
        await window.peer?.stop()
        window.peer = await Seedmesh.createPeer(options)
        if (!peer.status().online) await new Promise((resolve) => peer.on('online', resolve))
        return peer.id
      },
      { gateways: gateway.url, storage: false, cache: { budget: 0 }, pool },
    )

  try {
    console.log(
      JSON.stringify(await measure({ gateway, openPage, freshPeer, ...JSON.parse(process.argv[2]) })),
    )
  } finally {
    await Promise.all(browsers.map((browser) => browser.close()))
    await gateway.stop()
    await rm(directory, { recursive: true, force: true })
  }
}

/** One connection, three from the start, and as many as the pool sees fit to add. */
export const SETUPS = {
  one: { limit: 1, connections: 1 },
  three: { limit: 3, connections: 3 },
  default: { limit: 3, connections: 1 },
}
