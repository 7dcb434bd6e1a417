import { expect, test } from 'vitest'
import { JOIN } from '#core/access/protocol.ts'
import { seekOver } from '#core/nat/gateway/relay/circuit-stream.ts'
import { Opened } from '#core/nat/nat.pb.ts'
import { PROTOCOL_VERSION } from '#core/wire/version.ts'
import { METHODS } from '../../../core/test/fuzz/garbage.ts'
import { leafWithEngine } from '../blobs/engines.ts'
import { ECHO, echo, serveEcho } from '../nat/echo.ts'
import { digest, joinedLeaf, nextEvent, seededBytes, startGateway, startLeaf } from '../support/index.ts'

const token = 'open sesame'
const forbidden = { code: 'FORBIDDEN' }
const GUARDED = METHODS.filter((method) => method.needs !== 'anyone')

/** The codes with which a peer answers every method that it serves and guards. */
async function answersTo(wire, peerId) {
  const errors = await Promise.all(
    GUARDED.map((method) => wire.request(peerId, method, {}).catch((it) => it)),
  )
  return errors.filter((it) => !/does not serve/.test(it.message)).map((it) => it.code)
}

test.for([
  ['websocket', 0],
  ['tcp', 1],
  ['webrtc-direct', 2],
])(
  'over %s, a peer without the token can read, write, relay and learn nothing',
  async ([transport, index]) => {
    const gateway = await startGateway({ token, networkKey: 'sixteen or more letters', allowOrigin: '*' })
    const address = gateway.multiaddrs[index]
    const member = await joinedLeaf(address, { token })
    const key = await member.put('private')
    const doc = await member.createDoc({ writers: 'anyone' })
    await member.flush()
    expect(member.network.connection(gateway.id).transport).toBe(transport)

    const outsider = await startLeaf(address, { token: 'wrong' })
    outsider.on('error', () => {})
    const calls = [
      outsider.get(key),
      outsider.stat(key),
      outsider.put('mine'),
      outsider.openDoc(doc.key),
      outsider.network.dial(member.id),
    ]
    expect(await Promise.all(calls.map((call) => call.catch((error) => error.code)))).toEqual(
      calls.map(() => 'FORBIDDEN'),
    )

    // One that takes no notice of the refusal, and speaks the protocol itself.
    serveEcho(gateway)
    const { peer, engine } = await leafWithEngine()
    const [connection] = await engine.pool.dial([address])
    await expect(
      engine.wire.request(gateway.id, JOIN, { version: PROTOCOL_VERSION, session: new Uint8Array(16) }),
    ).rejects.toMatchObject(forbidden)
    const answers = await answersTo(engine.wire, gateway.id)
    expect(answers.length).toBeGreaterThan(15)
    expect(new Set(answers)).toEqual(new Set(['FORBIDDEN']))
    await expect(peer.network.openStream(gateway.id, ECHO)).rejects.toMatchObject(forbidden)
    const { stopping } = engine.context
    const circuit = await seekOver(connection, { peer: member.id }, stopping)
    expect((await circuit.receive(Opened, stopping)).refusal).toMatch(/only for peers that it has admitted/)
    await expect(connection.openStream('/ipfs/id/1.0.0', stopping)).rejects.toThrow()
    expect(
      gateway.cache
        .entries()
        .map((it) => it.key)
        .sort(),
    ).toEqual([key, doc.key].sort())
  },
)

test('a leaf of a closed gateway serves an admitted peer, also once the gateway is gone, and no stranger', async () => {
  const gateway = await startGateway({ token })
  const options = { token, transports: ['websocket', 'tcp'] }
  const seeder = await joinedLeaf(gateway, { ...options, listen: '/ip4/127.0.0.1/tcp/0' })
  serveEcho(seeder)
  const friend = await joinedLeaf(gateway, options)
  const [{ remoteAddress }] = await friend.network.dial(await listeningAddress(seeder))
  const bytes = seededBytes(1000)
  expect(digest(await echo(friend, seeder.id, bytes))).toBe(digest(bytes))

  const { peer, engine } = await leafWithEngine()
  await peer.network.dial(remoteAddress)
  const answers = await answersTo(engine.wire, seeder.id)
  expect(answers.length).toBeGreaterThan(5)
  expect(new Set(answers)).toEqual(new Set(['FORBIDDEN']))
  await expect(peer.network.openStream(seeder.id, ECHO)).rejects.toMatchObject(forbidden)

  await gateway.stop()
  expect(digest(await echo(friend, seeder.id, bytes))).toBe(digest(bytes))
})

async function listeningAddress(peer) {
  const find = () => peer.addresses.list().find((it) => !it.includes('p2p-circuit'))
  while (!find()) await nextEvent(peer, 'address')
  return find()
}

test('a peer that may only read gets blobs and live updates, and cannot write', async () => {
  const gateway = await startGateway({ authorize: (applicant) => applicant.token })
  const [writer, reader] = await Promise.all(['write', 'read'].map((token) => joinedLeaf(gateway, { token })))
  reader.on('error', () => {})
  const written = await writer.createDoc({ writers: 'anyone' })
  await writer.flush()
  const read = await reader.openDoc(written.key)
  read.on('error', () => {})
  const changed = nextEvent(read, 'change')
  await written.update({ note: await writer.put('hello') })
  await changed
  expect(new TextDecoder().decode(await reader.get(read.get('note')))).toBe('hello')

  await expect(reader.put('mine')).rejects.toMatchObject(forbidden)
  await expect(read.update({ note: 'mine' }).then(() => reader.flush())).rejects.toMatchObject(forbidden)
  expect((await gateway.openDoc(written.key)).state).toEqual(written.state)
})
