import { generateKeyPair } from '@libp2p/crypto/keys'
import { describe, expect, test } from 'vitest'
import { MIB } from '#core/base/bytes.ts'
import { startLeafEngine } from '#core/leaf.ts'
import { FIND_PEER } from '#core/nat/protocol.ts'
import { readSettings } from '#core/settings.ts'
import { SIGNALLING_PROTOCOL } from '#core/transport/circuit-contract.ts'
import { lacks } from '../../../../scripts/test/lacks.mjs'
import { nodePlatform } from '../../src/platform.ts'
import { spyOnLibp2p } from '../pool/pools.ts'
import {
  defer,
  digest,
  joinedLeaf,
  nextEvent,
  seededBytes,
  startGateway,
  startLeaf,
  tempDir,
} from '../support/index.ts'
import { echo, serveEcho, transportsTo, whenConnected, whenObserved } from './echo.ts'

const RELAY_ONLY = { transports: ['websocket', 'relay'] }
const bytes = seededBytes(MIB)

const never = new AbortController().signal

/** A leaf's layers, for a test that speaks the protocol itself. */
async function joinedEngine(gateway, libp2p) {
  const engine = await startLeafEngine(nodePlatform({ libp2p }), readSettings({ gateways: gateway.url }))
  defer(engine.stop)
  await engine.gateways.whenJoined(never)
  return engine
}

async function pair(gateway, first = {}, second = first) {
  const [a, b] = await Promise.all([joinedLeaf(gateway, first), joinedLeaf(gateway, second)])
  serveEcho(b)
  return [a, b]
}

describe('by peer id', () => {
  test('resolves on the relay, then moves to one WebRTC connection', async ({ skip }) => {
    skip(...lacks('namespace'))
    const [a, b] = await pair(await startGateway())
    expect((await a.network.dial(b.id)).map(({ transport }) => transport)).toEqual(['relay'])
    await Promise.all([whenConnected(a, b.id, 'webrtc'), whenConnected(b, a.id, 'webrtc')])
    expect(a.network.connection(b.id).transport).toBe('webrtc')

    expect(digest(await echo(a, b.id, bytes))).toBe(digest(bytes))
    const { direct, relayed, gateway } = a.status().traffic
    expect(direct.received).toBeGreaterThanOrEqual(bytes.length)
    expect(relayed.received + gateway.received).toBeLessThan(bytes.length / 50)
    expect(transportsTo(b, a.id).sort()).toEqual(['relay', 'webrtc'])
  })

  test('two peers that dial each other at once end with one WebRTC connection', async ({ skip }) => {
    skip(...lacks('namespace'))
    const [a, b] = await pair(await startGateway())
    await Promise.all([a.network.dial(b.id), b.network.dial(a.id)])
    await Promise.all([whenConnected(a, b.id, 'webrtc'), whenConnected(b, a.id, 'webrtc')])
    await echo(a, b.id, bytes)
    expect(transportsTo(a, b.id).filter((name) => name === 'webrtc')).toHaveLength(1)
  })

  test('counts relayed bytes once, as relayed', async () => {
    const [a, b] = await pair(await startGateway(), RELAY_ONLY)
    expect(digest(await echo(a, b.id, bytes))).toBe(digest(bytes))
    const { direct, relayed, gateway } = a.status().traffic
    expect(relayed.received).toBeGreaterThanOrEqual(bytes.length)
    expect(direct.received + gateway.received).toBeLessThan(bytes.length / 50)
  })

  test('opens WebRTC alone when the relay is switched off', async ({ skip }) => {
    skip(...lacks('namespace'))
    const [a, b] = await pair(await startGateway(), {}, { transports: ['websocket', 'webrtc'] })
    await a.network.dial(b.id)
    expect(transportsTo(a, b.id)).toEqual(['webrtc'])
  })

  test('prefers the address of a leaf that is reachable', async () => {
    const gateway = await startGateway()
    const [a, b] = await pair(gateway, {}, { listen: '/ip4/127.0.0.1/tcp/0' })
    await whenObserved(b, ({ verdict }) => verdict === 'reachable')
    await b.diagnose()
    await a.network.dial(b.id)
    await whenConnected(a, b.id, 'tcp')
    expect(a.network.connection(b.id).remoteAddress).toContain(b.addresses.list()[0].split('/p2p/')[0])
  })

  test('says NO_ADDRESS for a peer that is not joined', async () => {
    const [a, stranger] = await Promise.all([joinedLeaf(await startGateway()), startLeaf()])
    await expect(a.network.dial(stranger.id)).rejects.toMatchObject({ code: 'NO_ADDRESS' })
  })

  test('finds, relays to and meets a leaf of another gateway, through its own alone', async ({ skip }) => {
    skip(...lacks('namespace'))
    const networkKey = 'a network key that is long enough for a test'
    const first = await startGateway({ networkKey })
    const second = await startGateway({ networkKey, join: [first.url] })
    const others = await Promise.all([0, 1].map(() => startGateway({ networkKey, join: [first.url] })))
    // A leaf joins two gateways, so it takes four for two leaves to have none in common.
    const [a, b] = await Promise.all([joinedLeaf([first, second]), joinedLeaf(others)])
    serveEcho(b)
    expect(await a.network.dial(b.id)).toMatchObject([{ transport: 'relay' }])
    await whenConnected(a, b.id, 'webrtc')
    expect(digest(await echo(a, b.id, bytes))).toBe(digest(bytes))
    for (const { id } of others) expect(transportsTo(a, id)).toEqual([])
  })
})

test.for(['offer', 'answer'])(
  'an %s by a peer without the key of its id opens no connection',
  async (role, { skip }) => {
    skip(...lacks('namespace'))
    const gateway = await startGateway()
    const spy = spyOnLibp2p()
    const [impostor, other] = await Promise.all([joinedEngine(gateway, spy.extras), joinedEngine(gateway)])
    spy.components.privateKey = await generateKeyPair('Ed25519')
    const [from, to] = role === 'offer' ? [impostor, other] : [other, impostor]
    await expect(from.nat.connectDirectly(to.context.id, never)).rejects.toMatchObject({
      failures: [{ reason: role === 'offer' ? 'refused' : 'identity-mismatch' }],
    })
    expect(other.pool.connections(impostor.context.id)).toEqual([])
  },
)

test('over IPv6, a leaf is observed, dialled back and reached', async () => {
  const gateway = await startGateway({ host: '::1' })
  const [a, b] = await pair(gateway, {}, { listen: '/ip6/::1/tcp/0' })
  expect(await b.diagnose()).toMatchObject({ udp: 'open' })
  await whenObserved(b, ({ verdict }) => verdict === 'reachable')
  expect(b.addresses.list()).toEqual([expect.stringMatching(/^\/ip6\/::1\/tcp\/\d+\/p2p\//)])
  expect(await a.network.dial(b.addresses.list())).toMatchObject([{ peerId: b.id, transport: 'tcp' }])
})

describe('direct: false', () => {
  const hidden = { direct: false, listen: '/ip4/127.0.0.1/tcp/0' }

  test('refuses an offer, and gives out no address', async () => {
    const gateway = await startGateway()
    const [{ pool, wire }, b] = await Promise.all([joinedEngine(gateway), joinedLeaf(gateway, hidden)])
    b.addresses.add(`/ip4/127.0.0.1/tcp/${gateway.port}`)
    await b.diagnose()
    expect(await wire.request(gateway.id, FIND_PEER, { peer: b.id })).toMatchObject({
      addresses: [],
      noWebrtc: true,
    })

    const [connection] = await pool.connect(b.id)
    expect(connection.transport).toBe('relay')
    await expect(connection.openStream(SIGNALLING_PROTOCOL, never)).rejects.toThrow(/could not negotiate/)
  })

  test('does not dial a leaf that listens', async () => {
    const [a, b] = await pair(await startGateway(), hidden, { listen: '/ip4/127.0.0.1/tcp/0' })
    await whenObserved(b, ({ verdict }) => verdict === 'reachable')
    await b.diagnose()
    await echo(a, b.id, bytes)
    expect(transportsTo(b, a.id)).toEqual(['relay'])
  })
})

describe('a relay address', () => {
  test('works again after the gateway restarts', async () => {
    const dataDir = tempDir()
    const gateway = await startGateway({ dataDir })
    const [a, b] = await pair(gateway, RELAY_ONLY)
    const [saved] = (await b.diagnose()).relay
    await a.network.dial(saved)

    const lost = [nextEvent(a, 'peer:disconnect', ({ peerId }) => peerId === b.id)]
    const back = [a, b].map((peer) => nextEvent(peer, 'online'))
    await gateway.stop()
    await Promise.all(lost)
    expect(b.addresses.observed()).toEqual([])
    await startGateway({ dataDir, port: gateway.port })
    await Promise.all(back)

    expect((await a.network.dial(saved))[0]).toMatchObject({ peerId: b.id, transport: 'relay' })
    expect(digest(await echo(a, b.id, bytes))).toBe(digest(bytes))
  })

  test('can be dialled by a peer that has no gateway of its own', async () => {
    const b = await joinedLeaf(await startGateway(), RELAY_ONLY)
    serveEcho(b)
    const a = await startLeaf([], RELAY_ONLY)
    await a.network.dial((await b.diagnose()).relay[0])
    expect(digest(await echo(a, b.id, bytes))).toBe(digest(bytes))
  })
})
