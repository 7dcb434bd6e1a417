import { execFile } from 'node:child_process'
import { createSocket } from 'node:dgram'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { lacks } from '../../../../scripts/test/lacks.mjs'
import { bindUdp } from '../../src/gateway/udp/bind.ts'
import { listenForStun } from '../../src/gateway/udp/stun-server.ts'
import { HANDSHAKE_LIMITS, openUdpProxy } from '../../src/gateway/udp/webrtc-direct/udp-proxy.ts'
import { bindingRequest } from '../../src/transport/stun-message.ts'
import { probeUdp } from '../../src/transport/webrtc-probe.ts'
import { defer, freePort, joinedLeaf, startGateway, tempDir } from '../support/index.ts'

const never = new AbortController().signal

async function occupy(port = 0) {
  const bound = await bindUdp(['127.0.0.1'], port)
  defer(bound.close)
  return bound.port
}

test.for(['127.0.0.1', '::1'])(
  "coturn's client reads its address from the answer, on %s",
  async (host, { skip }) => {
    skip(...lacks('turnutils_stunclient'))
    const server = await listenForStun([host], 0)
    defer(server.close)
    const { stdout } = await promisify(execFile)('turnutils_stunclient', ['-p', `${server.port}`, host], {
      timeout: 30_000,
    })
    expect(stdout).toContain(`reflexive addr: ${host}:`)
    expect(await probeUdp([{ host, port: server.port }], never)).toEqual({
      answers: 1,
      translated: false,
      varies: false,
    })
  },
)

test('a UDP port that was asked for and is busy stops the gateway, by its number', async () => {
  const port = await occupy()
  for (const name of ['stunPort', 'webrtcDirectPort']) {
    await expect(startGateway({ [name]: port, allowOrigin: '*' })).rejects.toThrow(
      `UDP port ${port} cannot be used`,
    )
  }
})

test('a usual UDP port that is busy gives way to a free one, which leaves are told', async () => {
  const port = await occupy(await freePort())
  const gateway = await startGateway({ port })
  expect(gateway.logs).toContainEqual(expect.objectContaining({ level: 'warn', wanted: port }))
  expect((await (await joinedLeaf(gateway)).diagnose()).udp).toBe('open')
})

test('the webrtc-direct address is the same after a restart, and a Node peer can join by it', async ({
  skip,
}) => {
  skip(...lacks('namespace'))
  const dataDir = tempDir()
  const first = await startGateway({ dataDir, allowOrigin: '*' })
  const address = first.multiaddrs.find((it) => it.includes('/webrtc-direct/'))
  await first.stop()
  const second = await startGateway({ dataDir, port: first.port, allowOrigin: '*' })
  expect(second.addresses.list()).toContain(address)

  // Another gateway of this process has a port of its own.
  const other = await startGateway({ allowOrigin: '*' })
  for (const gateway of [second, other]) {
    const leaf = await joinedLeaf(gateway.multiaddrs.at(-1))
    expect(leaf.network.connection(gateway.id).transport).toBe('webrtc-direct')
  }
})

test('the webrtc-direct port starts few handshakes for one IP address, and none for a bad ufrag', async () => {
  const started = []
  const proxy = await openUdpProxy(['127.0.0.1'], 0, ({ ufrag }) => {
    started.push(ufrag)
    return new Promise(() => {})
  })
  defer(proxy.close)
  const knock = (ufrag) => {
    const username = Buffer.from(`${ufrag}:${ufrag}`)
    const padding = Buffer.alloc(-username.length & 3)
    const packet = Buffer.concat([
      bindingRequest(Buffer.alloc(12)),
      Buffer.of(0, 6, 0, username.length),
      username,
      padding,
    ])
    packet.writeUInt16BE(packet.length - 20, 2)
    const socket = createSocket('udp4')
    defer(() => socket.close())
    return promisify(socket.send.bind(socket))(packet, proxy.port, '127.0.0.1')
  }

  const good = Array.from({ length: 2 * HANDSHAKE_LIMITS.onLoopback }, (_, index) =>
    `${index}`.padStart(24, 'u'),
  )
  for (const ufrag of ['short', `${'u'.repeat(24)}\r\n`, good[0], ...good]) await knock(ufrag)
  await expect
    .poll(() => started.length, { timeout: 30_000 })
    .toBeGreaterThanOrEqual(HANDSHAKE_LIMITS.onLoopback)
  expect(started.sort()).toEqual(good.slice(0, HANDSHAKE_LIMITS.onLoopback).sort())
})
