import { GATEWAY, GATEWAY_IP, ROUTER_IPS, test } from './nat/lab.ts'
import { direct, relayed, startPeer } from './nat/peer.ts'
import { expect, lacks } from './support/fixtures.ts'

test.skip(...lacks('natlab', 'nsenter'))

async function goDirect(from, to, mebibytes = 2) {
  expect(await from.dial(to)).toBe('relay')
  await Promise.all([from.whenConnected(to, 'webrtc'), to.whenConnected(from, 'webrtc')])
  expect(await from.fetchFrom(to, mebibytes)).toEqual(direct(mebibytes))
}

test('behind cone routers, peers learn their addresses and connect directly', async ({ lab }) => {
  const net = await lab('cone', 'cone')
  const [a, a2, b, nodeA, nodeB] = await Promise.all([
    net.browserPeer('a'),
    net.browserPeer('a2'),
    net.browserPeer('b'),
    net.nodePeer('a'),
    net.nodePeer('b'),
  ])

  await test.step("each is told its router's address", async () => {
    for (const [peer, host] of [
      [a, 'a'],
      [a2, 'a2'],
      [b, 'b'],
      [nodeA, 'a'],
      [nodeB, 'b'],
    ]) {
      expect(await peer.observed()).toEqual([
        { address: `/ip4/${ROUTER_IPS[host]}`, observers: [net.gateway.id], verdict: 'observed' },
      ])
    }
    for (const peer of [a, nodeB]) {
      expect(await peer.diagnose()).toMatchObject({ nat: 'cone', udp: 'open', faults: [] })
    }
  })
  await test.step('browser to browser', () => goDirect(a, b, 16))
  await test.step('browser to Node', () => goDirect(a, nodeB))
  await test.step('Node to browser', () => goDirect(nodeA, b))
  await test.step('Node to Node', () => goDirect(nodeA, nodeB))
  await test.step('two hosts behind one router', async () => {
    await goDirect(a, a2)
    await goDirect(b, a2)
    const ids = await b.evaluate(() => peer.network.connections().map(({ peerId }) => peerId))
    expect(ids).toEqual(expect.arrayContaining([a.id, a2.id]))
  })
})

for (const [kindA, kindB, diagnosis, advice] of [
  ['symmetric', 'cone', { nat: 'symmetric', udp: 'open' }, /NAT: symmetric.*Fault: The router gives/s],
  ['symmetric', 'symmetric', { nat: 'symmetric', udp: 'open' }],
  [
    'tcp-only',
    'cone',
    { nat: 'unknown', udp: 'blocked' },
    /NAT: unknown.*Fault: UDP port 4001 .* Allow UDP/s,
  ],
]) {
  test(`between ${kindA} and ${kindB} routers, 16 MiB arrives over the relay`, async ({ lab }) => {
    const net = await lab(kindA, kindB)
    const [a, b, nodeA] = await Promise.all([net.browserPeer('a'), net.browserPeer('b'), net.nodePeer('a2')])
    const diagnoses = Promise.all([a.diagnose(), nodeA.diagnose()])
    for (const reader of [a, nodeA]) {
      expect(await reader.dial(b)).toBe('relay')
      expect(await reader.fetchFrom(b, 16)).toEqual(relayed(16))
    }
    for (const found of await diagnoses) {
      expect(found).toMatchObject(diagnosis)
      expect(found.faults).toHaveLength(1)
    }
    if (advice) expect((await diagnoses)[1].summary).toMatch(advice)
  })
}

test("between symmetric routers, a TURN server carries a page's WebRTC, and the relay the rest", async ({
  lab,
}) => {
  test.skip(...lacks('turnserver'))
  const net = await lab('symmetric', 'symmetric')
  const options = { iceServers: [await net.startTurn()] }
  const [a, b, nodeA, nodeB] = await Promise.all([
    net.browserPeer('a', options),
    net.browserPeer('b', options),
    net.nodePeer('a', options),
    net.nodePeer('b', options),
  ])
  await test.step('browser to browser', () => goDirect(a, b))
  await test.step('browser to Node', () => goDirect(a, nodeB))
  // coturn grants node-datachannel an address, and then answers its CreatePermission with 400.
  await test.step('Node to Node', async () => {
    expect(await nodeA.dial(nodeB)).toBe('relay')
    expect(await nodeA.fetchFrom(nodeB, 2)).toEqual(relayed(2))
  })
})

test('a Node peer advertises its address only if its port is forwarded', async ({ lab }) => {
  const net = await lab('cone', 'cone')
  const rules = [
    'add chain ip router forwarded { type nat hook prerouting priority -100; }',
    'add rule ip router forwarded iifname outside tcp dport 4002 dnat to 192.168.1.2',
    'insert rule ip router through ct status dnat accept',
  ]
  for (const rule of rules) net.run('router-a', 'nft', rule)
  const listen = '/ip4/0.0.0.0/tcp/4002'
  const [open, shut] = await Promise.all([net.nodePeer('a', { listen }), net.nodePeer('b', { listen })])
  await open.evaluate(() => when('address', () => peer.addresses.list().length > 0))
  const [ofOpen, ofShut] = await Promise.all([open.diagnose(), shut.diagnose()])

  const address = `/ip4/${ROUTER_IPS.a}/tcp/4002`
  expect(ofOpen).toMatchObject({ observed: [{ address, verdict: 'reachable' }], faults: [] })
  expect(await open.evaluate(() => peer.addresses.list())).toEqual([`${address}/p2p/${open.id}`])
  expect(ofShut.observed).toMatchObject([{ address: `/ip4/${ROUTER_IPS.b}/tcp/4002`, verdict: 'observed' }])
  expect(ofShut.summary).toContain('Forward that port')
  expect(await shut.evaluate(() => peer.addresses.list())).toEqual([])

  await shut.dial(open)
  await shut.whenConnected(open, 'tcp')
  expect(await shut.fetchFrom(open, 2)).toEqual(direct(2, 'tcp'))

  expect(net.doctor('b')).toMatch(
    /answers in [\d.]+ ms.*Address: \/ip4\/198\.18\.0\.12 .*NAT: cone.*UDP: gets out/s,
  )
})

test("coturn's STUN client is told its router's address", async ({ lab }) => {
  test.skip(...lacks('turnutils_stunclient'))
  const net = await lab('cone', 'cone')
  for (const port of ['4001', '14001']) {
    expect(net.run('b', 'turnutils_stunclient', '-p', port, GATEWAY_IP)).toContain(
      `reflexive addr: ${ROUTER_IPS.b}:`,
    )
  }
})

test('an HTTPS page reaches a gateway without a certificate, at an address that outlasts a restart', async ({
  lab,
}) => {
  const net = await lab('symmetric', 'cone')
  const address = net.gateway.addresses.find((it) => it.includes('/webrtc-direct/'))
  expect(address).toContain(`/ip4/${GATEWAY_IP}/udp/24001/`)
  const [page, writer] = await Promise.all([net.openChromium('a'), net.nodePeer('b', { gateways: GATEWAY })])
  const key = await writer.evaluate(() => peer.put('over UDP'))

  await net.gateway.stop()
  expect((await net.startGateway()).addresses).toContain(address)

  const reader = await startPeer(page, { gateways: address })
  expect(await reader.evaluate(async (key) => new TextDecoder().decode(await peer.get(key)), key)).toBe(
    'over UDP',
  )
  expect(await reader.evaluate(() => [location.protocol, peer.network.connections()[0].transport])).toEqual([
    'https:',
    'webrtc-direct',
  ])
  expect(await reader.observed()).toMatchObject([{ address: `/ip4/${ROUTER_IPS.a}` }])
  await writer.evaluate(() => when('online', () => peer.status().online))
  expect(await reader.fetchFrom(writer, 8)).toEqual(relayed(8))
})
