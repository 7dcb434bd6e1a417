import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { expect, test } from './support/fixtures.ts'

const MIB = 1024 * 1024
const UNCACHED = { cache: { budget: 0 }, storage: false }
const digest = (bytes) => createHash('sha256').update(bytes).digest('hex')

/** A way to the gateway that calls `act` with its sockets, once, when `bytes` have come down it. */
async function faultyPath(gateway, defer, bytes, act) {
  const sockets = []
  let left = bytes
  const server = createServer((client) => {
    const upstream = connect(gateway.port, '127.0.0.1')
    sockets.push(client, upstream)
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      from.on('data', (chunk) => to.write(chunk))
      from.on('error', () => to.destroy()).on('close', () => to.destroySoon())
    }
    upstream.on('data', (chunk) => {
      if (left > 0 && chunk.length >= left) act(sockets)
      left -= chunk.length
    })
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  defer(() => {
    for (const socket of sockets) socket.destroy()
    server.close()
  })
  return `127.0.0.1:${server.address().port}`
}

/** Waits for the gateway, tops the connections up, and records every event that tells of trouble. */
function connectTo(page, address, connections) {
  return page.evaluate(
    async ([address, connections]) => {
      if (!peer.status().online) await new Promise((resolve) => peer.on('online', resolve))
      window.trouble = []
      for (const name of ['connection:close', 'peer:disconnect', 'offline', 'error']) {
        peer.on(name, ({ reason }) => trouble.push(reason ? `${name} ${reason}` : name))
      }
      window.opened = await peer.network.dial(address, { connections })
      return opened.map((it) => it.transport)
    },
    [address, connections],
  )
}

function download(page, key) {
  return page.evaluate(async (key) => {
    const bytes = await peer.get(key)
    const hash = new Uint8Array(await crypto.subtle.digest('SHA-256', bytes))
    return {
      digest: [...hash].map((byte) => byte.toString(16).padStart(2, '0')).join(''),
      shares: opened.map((it) => it.traffic.received / bytes.length),
      trouble,
    }
  }, key)
}

test('round-robin spreads a transfer evenly over three connections', async ({ gateway, browserPeer }) => {
  const key = await gateway.put(randomBytes(12 * MIB))
  const { page, id } = await browserPeer({ gateways: gateway.url, ...UNCACHED })
  expect(await connectTo(page, gateway.multiaddrs[0], 3)).toEqual(Array(3).fill('websocket'))
  expect(gateway.network.connections(id)).toHaveLength(3)
  for (const share of (await download(page, key)).shares) expect(share).toBeCloseTo(1 / 3, 1)
})

test('least-loaded keeps a transfer off a connection that the app has loaded', async ({
  gateway,
  browserPeer,
}) => {
  const key = await gateway.put(randomBytes(12 * MIB))
  gateway.network.handle('/echo', ({ readable, writable }) => readable.pipeTo(writable))
  const { page } = await browserPeer({
    gateways: gateway.url,
    ...UNCACHED,
    pool: { balance: 'least-loaded' },
  })
  await connectTo(page, gateway.multiaddrs[0], 1)
  await page.evaluate(async (id) => {
    window.streams = await Promise.all(Array.from({ length: 40 }, () => peer.network.openStream(id, '/echo')))
  }, gateway.id)
  await connectTo(page, gateway.multiaddrs[0], 3)
  const [loaded, ...others] = (await download(page, key)).shares
  expect(loaded).toBeLessThan(0.01)
  for (const share of others) expect(share).toBeGreaterThan(0.25)

  const echoed = await page.evaluate(async (size) => {
    const [{ readable, writable }] = streams
    void new Blob([new Uint8Array(size)]).stream().pipeTo(writable)
    return (await new Response(readable).arrayBuffer()).byteLength
  }, 5 * MIB)
  expect(echoed).toBe(5 * MIB)
})

test('a 64 MiB transfer goes on when one of three connections is cut', async ({
  gateway,
  browserPeer,
  defer,
}) => {
  const data = randomBytes(64 * MIB)
  const key = await gateway.put(data)
  const path = await faultyPath(gateway, defer, 5 * MIB, (sockets) => {
    for (const socket of sockets) socket.destroy()
  })
  const { page } = await browserPeer({ gateways: path, ...UNCACHED })
  await connectTo(page, gateway.multiaddrs[0], 3)
  const result = await download(page, key)
  expect(result).toMatchObject({ digest: digest(data), trouble: ['connection:close transport-error'] })
  expect(result.shares[0]).toBeLessThan(0.1)
})

test('a transfer completes, in a page and in Node, over a link that stalls for 8 s', async ({
  gateway,
  browserPeer,
  nodePeer,
  defer,
}) => {
  const data = randomBytes(16 * MIB)
  const key = await gateway.put(data)
  let stalls = 0
  const stall = (sockets) => {
    for (const socket of sockets) socket.pause()
    setTimeout(() => {
      stalls++
      for (const socket of sockets) socket.resume()
    }, 8000)
  }
  const options = async () => ({
    ...UNCACHED,
    gateways: await faultyPath(gateway, defer, 2 * MIB, stall),
    direct: false,
    pool: { maxConnectionsPerPeer: 1 },
  })
  const { page } = await browserPeer(await options())
  await connectTo(page, gateway.id, 1)
  const leaf = await nodePeer(await options())
  const closes = []
  leaf.on('connection:close', ({ reason }) => closes.push(reason))

  const [inPage, inNode] = await Promise.all([download(page, key), leaf.get(key)])
  expect(inPage).toMatchObject({ digest: digest(data), trouble: [] })
  expect([digest(inNode), closes, stalls]).toEqual([digest(data), [], 2])
})

test("a page's failed dial gives its reasons, and leaves the live connection alone", async ({
  gateway,
  browserPeer,
  nodePeer,
}) => {
  const { id: old } = await nodePeer()
  const { page } = await browserPeer({ gateways: gateway.url, pool: { retry: { maxRetries: 0 } } })
  await connectTo(page, gateway.multiaddrs[0], 1)
  const addresses = gateway.multiaddrs.slice(0, 2).map((address) => address.replace(gateway.id, old))
  const outcome = await page.evaluate(async (addresses) => {
    const { code, failures } = await peer.network.dial(addresses).catch((error) => error)
    return { code, failures, trouble, open: peer.network.connections().length }
  }, addresses)
  expect(outcome).toEqual({
    code: 'DIAL_FAILED',
    failures: [
      { address: addresses[0], reason: 'identity-mismatch' },
      { address: addresses[1], reason: 'unsupported-transport' },
    ],
    trouble: [],
    open: 1,
  })
})
