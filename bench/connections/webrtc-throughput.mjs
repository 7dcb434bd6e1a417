// Chromium to Chromium over WebRTC at a round trip of 50 ms: the same three streams, on one connection or on three.
import { inLab, SETUPS } from './lab.mjs'

function serve(seconds) {
  const chunk = crypto.getRandomValues(new Uint8Array(65_536))
  peer.network.handle('/bench', async ({ readable, writable }) => {
    // Until the reader's clock runs: the other streams would open behind this one's data.
    await readable.getReader().read()
    const writer = writable.getWriter()
    const untilMs = performance.now() + (seconds + 5) * 1000
    while (performance.now() < untilMs) await writer.write(chunk)
    await writer.close()
  })
}

async function measure({ holder, connections, seconds }) {
  const direct = () => peer.network.connections(holder).filter((it) => it.transport === 'webrtc')
  await peer.network.dial(holder)
  while (direct().length === 0) await new Promise((resolve) => peer.on('connection:open', resolve))
  await Promise.all(peer.network.connections(holder).map((it) => it.transport === 'relay' && it.close()))
  await peer.network.dial(holder, { connections })
  const streams = await Promise.all([1, 2, 3].map(() => peer.network.openStream(holder, '/bench')))
  if (direct().filter((it) => it.streams > 0).length !== connections)
    throw new Error('The streams are not spread.')
  let bytes = 0
  const startMs = performance.now()
  const elapsed = () => (performance.now() - startMs) / 1000
  let mibPerSecond
  await Promise.all(
    streams.map(async ({ readable, writable }) => {
      await writable.getWriter().write(Uint8Array.of(1))
      for await (const chunk of readable) {
        bytes += chunk.length
        if (elapsed() < seconds) continue
        mibPerSecond ??= bytes / 2 ** 20 / elapsed()
        break
      }
    }),
  )
  return { mibPerSecond }
}

await inLab(async ({ openPage, freshPeer, rounds, seconds }) => {
  const [reader, writer] = await Promise.all([openPage('a'), openPage('b')])
  const results = []
  for (let round = 0; round < rounds; round++) {
    for (const setup of ['one', 'three']) {
      const [holder] = await Promise.all([freshPeer(writer), freshPeer(reader)])
      await writer.evaluate(serve, seconds)
      results.push({
        setup,
        ...(await reader.evaluate(measure, { holder, seconds, connections: SETUPS[setup].connections })),
      })
    }
  }
  return results
})
