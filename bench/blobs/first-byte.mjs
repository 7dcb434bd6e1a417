// Runs in the lab, where host a is 50 ms from the gateway and host b is next to it.
import { randomBytes } from 'node:crypto'
import { inLab } from '../connections/lab.mjs'

async function measure({ url, small, large, round, budget }) {
  const startMs = performance.now()
  await new Promise((onload, onerror) => {
    // A new address, so that the browser's cache does not have it.
    document.head.append(
      Object.assign(document.createElement('script'), {
        src: `${url}/seedmesh.js?${round}`,
        onload,
        onerror,
      }),
    )
  })
  const loadedMs = performance.now()
  const peer = await Seedmesh.createPeer({ gateways: url, storage: `round ${round}`, cache: { budget } })
  await peer.get(small)
  const firstMs = performance.now()
  const { length } = await peer.get(large)
  const mibPerSecond = length / 2 ** 20 / ((performance.now() - firstMs) / 1000)
  await peer.stop()
  return { loadMs: loadedMs - startMs, firstByteMs: firstMs - loadedMs, mibPerSecond }
}

await inLab(async ({ gateway, openPage, rounds, scale }) => {
  const pages = { 'no delay': await openPage('b'), '50 ms round trip': await openPage('a') }
  const size = 2 ** 25 * scale
  const results = []
  for (let round = 0; round < rounds; round++) {
    for (const [link, page] of Object.entries(pages)) {
      const [small, large] = [
        await gateway.put(randomBytes(1024 * scale)),
        await gateway.put(randomBytes(size)),
      ]
      await page.reload()
      results.push({
        link,
        ...(await page.evaluate(measure, { url: gateway.url, small, large, round, budget: 2 * size })),
      })
    }
  }
  return results
})
