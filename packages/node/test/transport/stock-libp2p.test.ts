import { multiaddr } from '@multiformats/multiaddr'
import { describe, expect, test, vi } from 'vitest'
import { MIB } from '#core/base/bytes.ts'
import { lacks } from '../../../../scripts/test/lacks.mjs'
import { ECHO, echo, serveEcho, transportsTo, whenConnected } from '../nat/echo.ts'
import {
  defer,
  digest,
  joinedLeaf,
  nextEvent,
  seededBytes,
  startGateway,
  startLeaf,
} from '../support/index.ts'
import { createStockNode, serveStockEcho, stockEcho } from '../support/stock-libp2p.ts'

const bytes = seededBytes(MIB)
const WS = '/ip4/127.0.0.1/tcp/0/ws'
const token = 'open sesame'

async function startStock(options) {
  const node = await createStockNode(options)
  defer(() => node.stop())
  await serveStockEcho(node, ECHO)
  return Object.assign(node, { id: node.peerId.toString() })
}

describe('a stock node, with an open gateway', () => {
  test.for([
    ['websocket', 0],
    ['tcp', 1],
  ])('identifies it, pings it and opens its app protocol over %s', async ([transport, index]) => {
    const [gateway, stock] = await Promise.all([startGateway(), startStock()])
    serveEcho(gateway)
    const identified = new Promise((resolve) => stock.addEventListener('peer:identify', resolve))
    const connection = await stock.dial(multiaddr(gateway.multiaddrs[index]))
    const { detail } = await identified
    expect(detail.protocols).toEqual(expect.arrayContaining([ECHO, '/libp2p/circuit/relay/0.2.0/hop']))
    expect(detail.listenAddrs.map((it) => `${it}/p2p/${gateway.id}`)).toContain(gateway.multiaddrs[index])
    const ping = bytes.subarray(0, 32)
    expect([...(await stockEcho(connection, '/ipfs/ping/1.0.0', ping))]).toEqual([...ping])
    expect(digest(await stockEcho(connection, ECHO, bytes))).toBe(digest(bytes))
    expect(gateway.network.connections(stock.id)).toMatchObject([{ transport, direction: 'inbound' }])
    expect(gateway.network.connection(stock.id).traffic.received).toBeGreaterThanOrEqual(bytes.length)
  })

  test('stays, though it never opens a stream and the idle time has passed', async () => {
    const gateway = await startGateway({ pool: { idleTimeoutMs: 50 } })
    const stock = await startStock({ services: {}, transports: [(await import('@libp2p/tcp')).tcp()] })
    const opened = nextEvent(gateway, 'connection:open')
    const connection = await stock.dial(multiaddr(gateway.multiaddrs[1]))
    const { connection: seen } = await opened
    await vi.waitUntil(() => seen.rttMs !== undefined, 30_000)
    // A Seedmesh peer that connects later is closed as idle first.
    const later = await startLeaf()
    const closed = nextEvent(gateway, 'peer:disconnect')
    await later.network.dial(gateway.multiaddrs[0])
    expect(await closed).toEqual({ peerId: later.id, reason: 'idle' })
    expect([connection.status, transportsTo(gateway, stock.id)]).toEqual(['open', ['tcp']])
  })

  test('counts against the limit on inbound connections', async () => {
    const gateway = await startGateway({ pool: { maxInbound: 1 } })
    const [first, second, leaf] = await Promise.all([startStock(), startStock(), startLeaf()])
    const address = multiaddr(gateway.multiaddrs[0])
    await first.services.ping.ping(address)
    await expect(second.services.ping.ping(address)).rejects.toThrow()
    await expect(leaf.network.dial(`${address}`)).rejects.toMatchObject({ code: 'CONNECTION_LIMIT' })
    expect(gateway.network.connections().map(({ peerId }) => peerId)).toEqual([first.id])
  })

  test('reserves a slot, where a leaf and another stock node reach it', async () => {
    const gateway = await startGateway()
    const [stock, other, leaf] = await Promise.all([
      startStock({ listen: [`${gateway.multiaddrs[0]}/p2p-circuit`] }),
      startStock(),
      joinedLeaf(gateway, { transports: ['websocket', 'relay'] }),
    ])
    const address = `${gateway.multiaddrs[0]}/p2p-circuit/p2p/${stock.id}`
    expect(stock.getMultiaddrs().map(String)).toContain(address)
    expect(digest(await stockEcho(await other.dial(multiaddr(address)), ECHO, bytes))).toBe(digest(bytes))
    expect(digest(await echo(leaf, stock.id, bytes))).toBe(digest(bytes))
    expect(transportsTo(leaf, stock.id)).toEqual(['relay'])
  })

  test.for([
    ['relay', '/p2p-circuit'],
    ['webrtc', '/p2p-circuit/webrtc'],
  ])(
    "reaches a leaf by %s, and opens the app's protocol by its name",
    async ([transport, path], { skip }) => {
      skip(...lacks('namespace'))
      const gateway = await startGateway()
      const [stock, leaf] = await Promise.all([startStock(), joinedLeaf(gateway)])
      const stop = leaf.network.handle(ECHO, ({ peerId, readable, writable }) => {
        expect(peerId).toBe(stock.id)
        return readable.pipeTo(writable)
      })
      const connection = await stock.dial(multiaddr(`${gateway.multiaddrs[0]}${path}/p2p/${leaf.id}`))
      expect(digest(await stockEcho(connection, ECHO, bytes))).toBe(digest(bytes))
      expect(leaf.network.connection(stock.id).transport).toBe(transport)
      stop()
      await expect(connection.newStream(ECHO)).rejects.toThrow(/could not negotiate/)
    },
  )

  test('is told why a circuit is refused', async () => {
    const gateway = await startGateway({ relayLimits: { circuitsPerPeer: 1 } })
    const [stock, a, b, absent] = await Promise.all([
      startStock(),
      joinedLeaf(gateway),
      joinedLeaf(gateway),
      startLeaf(),
    ])
    const dial = ({ id }) => stock.dial(multiaddr(`${gateway.multiaddrs[0]}/p2p-circuit/p2p/${id}`))
    await expect(dial(absent)).rejects.toThrow('NO_RESERVATION')
    await dial(a)
    await expect(dial(b)).rejects.toThrow('RESOURCE_LIMIT_EXCEEDED')
  })
})

describe('a Seedmesh peer', () => {
  test('dials a stock node, opens its protocol, and closes the connection when it is idle', async () => {
    const [stock, peer] = await Promise.all([
      startStock({ listen: [WS] }),
      startLeaf([], { pool: { idleTimeoutMs: 1000 } }),
    ])
    const closed = nextEvent(peer, 'connection:close')
    expect(await peer.network.dial(`${stock.getMultiaddrs()[0]}`)).toMatchObject([{ transport: 'websocket' }])
    expect(digest(await echo(peer, stock.id, bytes))).toBe(digest(bytes))
    await expect(peer.network.openStream(stock.id, '/unknown/1')).rejects.toMatchObject({ code: 'NOT_FOUND' })
    expect(await closed).toMatchObject({ reason: 'idle' })
  })

  test.for([
    ['relay', '/p2p-circuit'],
    ['webrtc', '/p2p-circuit/webrtc'],
  ])(
    'dials one by %s through a stock relay, beside a gateway of its own',
    async ([transport, path], { skip }) => {
      skip(...lacks('namespace'))
      const [relay, peer] = await Promise.all([
        startStock({ listen: [WS], relay: true }),
        joinedLeaf(await startGateway()),
      ])
      const [at] = relay.getMultiaddrs()
      const stock = await startStock({ listen: [`${at}/p2p-circuit`, '/webrtc'] })
      await peer.network.dial(`${at}${path}/p2p/${stock.id}`)
      await whenConnected(peer, stock.id, transport)
      // A stock relay cuts a circuit at 128 KiB.
      const sent = transport === 'relay' ? bytes.subarray(0, 20_000) : bytes
      expect(digest(await echo(peer, stock.id, sent))).toBe(digest(sent))
    },
  )

  test('is told when a stock node aborts a stream, and is slowed by one that does not read', async () => {
    const [stock, peer] = await Promise.all([startStock({ listen: [WS] }), startLeaf()])
    const held = Promise.withResolvers()
    await stock.handle('/hold', (stream) => {
      stream.pause()
      held.resolve(stream)
    })
    await peer.network.dial(`${stock.getMultiaddrs()[0]}`)
    const { readable, writable } = await peer.network.openStream(stock.id, '/hold')
    const stream = await held.promise
    const outcomes = Promise.allSettled([writable.getWriter().write(bytes), readable.getReader().read()])
    await vi.waitUntil(() => stream.readBufferLength > 0)
    stream.abort(new Error('no more'))
    expect(await outcomes).toMatchObject(Array(2).fill({ reason: { code: 'OFFLINE' } }))
    expect(peer.network.connection(stock.id).streams).toBe(0)
  })

  test("keeps libp2p's and its own protocols from an app that handles their names", async () => {
    const [gateway, stock] = await Promise.all([startGateway(), startStock()])
    const taken = ['/ipfs/ping/1.0.0', '/seedmesh/pool/1']
    for (const name of taken) gateway.network.handle(name, ({ writable }) => writable.abort())()
    for (const name of taken) gateway.network.handle(name, ({ writable }) => writable.abort())
    await stock.services.ping.ping(multiaddr(gateway.multiaddrs[0]))
    expect((await joinedLeaf(gateway)).status().online).toBe(true)
  })
})

test('a closed gateway and its leaf give a stock node nothing', async () => {
  const gateway = await startGateway({ token })
  const leaf = await joinedLeaf(gateway, { token, listen: WS })
  while (leaf.addresses.list().length === 0) await nextEvent(leaf, 'address')
  const stock = await startStock()
  for (const [peer, address] of [
    [gateway, gateway.multiaddrs[0]],
    [leaf, leaf.addresses.list()[0]],
  ]) {
    serveEcho(peer)
    const connection = await stock.dial(multiaddr(address))
    for (const protocol of [ECHO, '/ipfs/id/1.0.0', '/ipfs/ping/1.0.0'])
      await expect(connection.newStream(protocol)).rejects.toThrow(/could not negotiate/)
  }
  const circuit = `${gateway.multiaddrs[0]}/p2p-circuit`
  const [offer] = await Promise.all([
    stock.getConnections().at(-1).newStream('/webrtc-signaling/0.0.1'),
    expect(startStock({ listen: [circuit] })).rejects.toThrow(/reset/),
  ])
  await expect(offer[Symbol.asyncIterator]().next()).rejects.toThrow(/reset/)
  const other = await startStock()
  await expect(other.dial(multiaddr(`${circuit}/p2p/${leaf.id}`))).rejects.toThrow(/reset/)
})
