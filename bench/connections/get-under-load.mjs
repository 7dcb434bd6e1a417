// How long a GET of 1 KiB takes in Chromium while a large blob streams from the same gateway.
import { randomBytes } from 'node:crypto'
import { inLab, SETUPS } from './lab.mjs'

const MAX_GETS = 200

async function measure({ gatewayId, connections, bulkKey, smallKeys }) {
  await peer.network.dial(gatewayId, { connections })
  const times = []
  let bytes = 0
  let busy = true
  const startMs = performance.now()
  const bulk = (async () => {
    for await (const chunk of peer.stream(bulkKey)) bytes += chunk.length
    busy = false
    return performance.now() - startMs
  })()
  for (const key of smallKeys) {
    const startMs = performance.now()
    await peer.get(key)
    if (!busy) break
    times.push(performance.now() - startMs)
    await new Promise((resolve) => setTimeout(resolve, 10))
  }
  const bulkMs = await bulk
  times.sort((a, b) => a - b)
  return {
    medianMs: times[times.length >> 1],
    worstMs: times.at(-1),
    mibPerSecond: bytes / 2 ** 20 / (bulkMs / 1000),
    connections: peer.network.connections(gatewayId).length,
  }
}

await inLab(async ({ gateway, openPage, freshPeer, rounds, mib, hosts = ['a', 'b'] }) => {
  const bulkKey = await gateway.put(randomBytes(mib * 2 ** 20))
  const smallKeys = await Promise.all(Array.from({ length: MAX_GETS }, () => gateway.put(randomBytes(1024))))
  const results = []
  for (const host of hosts) {
    const page = await openPage(host)
    for (let round = 0; round < rounds; round++) {
      for (const [setup, { limit, connections }] of Object.entries(SETUPS)) {
        await freshPeer(page, { maxConnectionsPerPeer: limit })
        const result = await page.evaluate(measure, {
          gatewayId: gateway.id,
          connections,
          bulkKey,
          smallKeys,
        })
        results.push({ rttMs: host === 'a' ? 50 : 0, setup, ...result })
      }
    }
    await page.close()
  }
  return results
})
