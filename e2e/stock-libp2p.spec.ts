import { randomBytes } from 'node:crypto'
import '../packages/core/src/base/polyfills.ts'
import { multiaddr } from '@multiformats/multiaddr'
import { createStockNode, serveStockEcho, stockEcho } from '../packages/node/test/support/stock-libp2p.ts'
import { expect, lacks, test } from './support/fixtures.ts'

const ECHO = '/test/echo/1'

function serveEcho(page) {
  return page.evaluate(async (protocol) => {
    peer.network.handle(protocol, ({ readable, writable }) => readable.pipeTo(writable))
    if (!peer.status().online) await new Promise((resolve) => peer.on('online', resolve))
  }, ECHO)
}

/** Resolves to how many of `size` bytes came back, and by which transport. */
function echoFrom(page, id, size) {
  return page.evaluate(
    async ([id, protocol, size]) => {
      const { readable, writable } = await peer.network.openStream(id, protocol)
      void new Blob([new Uint8Array(size)]).stream().pipeTo(writable)
      const { byteLength } = await new Response(readable).arrayBuffer()
      return [byteLength, peer.network.connection(id).transport]
    },
    [id, ECHO, size],
  )
}

for (const [transport, path] of [
  ['relay', '/p2p-circuit'],
  ['webrtc', '/p2p-circuit/webrtc'],
]) {
  test(`a stock libp2p node reaches a page by ${path}, and each opens the other's protocol`, async ({
    gateway,
    browserPeer,
    defer,
  }) => {
    test.skip(...lacks('namespace'))
    const [stock, { page, id }] = await Promise.all([
      createStockNode(),
      browserPeer({ gateways: gateway.url }),
    ])
    defer(() => stock.stop())
    await Promise.all([serveStockEcho(stock, ECHO), serveEcho(page)])
    const connection = await stock.dial(multiaddr(`${gateway.multiaddrs[0]}${path}/p2p/${id}`))

    const bytes = randomBytes(1_000_000)
    expect((await stockEcho(connection, ECHO, bytes)).equals(bytes)).toBe(true)
    expect(await echoFrom(page, `${stock.peerId}`, 1_000_000)).toEqual([1_000_000, transport])
    expect((await stock.services.identify.identify(connection)).protocols).toContain(ECHO)
    const ping = bytes.subarray(0, 32)
    expect([...(await stockEcho(connection, '/ipfs/ping/1.0.0', ping))]).toEqual([...ping])
  })
}
