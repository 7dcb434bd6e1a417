import { expect, test } from 'vitest'
import { storageKey } from '#core/base/keys.ts'
import { both, HOME, idealMs, KIB, MIB, startLab } from '../links.ts'

async function crowd(count, size, gatewayKbit, link = HOME, options = {}) {
  const lab = await startLab({ gatewayLink: { upKbit: gatewayKbit } })
  const key = await lab.publish(size)
  const readers = []
  while (readers.length < count) readers.push(await lab.leaf(link, options))
  const getAll = (some = readers) => lab.sim.run(Promise.all(some.map((it) => lab.timeGet(it, key))))
  return { lab, key, readers, getAll, serverMs: idealMs(count * size, gatewayKbit) }
}
const slowest = (reads) => Math.max(...reads.map((it) => it.ms))
const mean = (reads, name) => reads.reduce((sum, it) => sum + it[name], 0) / reads.length

test('ten readers who start together take under half the time that a plain server needs', async () => {
  const { getAll, serverMs } = await crowd(10, 8 * MIB, 20_000)
  const reads = await getAll()
  expect(slowest(reads)).toBeLessThan(0.45 * serverMs)
  expect(mean(reads, 'twice')).toBeLessThan(0.1)
})

test('readers in a crowd spend few handshakes on second connections to one another', async () => {
  const { readers, getAll } = await crowd(10, 8 * MIB, 20_000)
  await getAll()
  const direct = readers.flatMap(({ peer }) =>
    peer.network.connections().flatMap((it) => (it.transport === 'webrtc' ? `${peer.id} ${it.peerId}` : [])),
  )
  expect(direct.length).toBeGreaterThan(40)
  expect(direct.length).toBeLessThan(1.6 * new Set(direct).size)
})

test('a crowd that prefers peers takes little from a fast gateway', async () => {
  const { getAll } = await crowd(6, 16 * MIB, 1_000_000, both(100_000), { prefer: 'peers' })
  expect(mean(await getAll(), 'fromGateway')).toBeLessThan(0.4)
})

test('streams in a crowd start at once, stay in order, and share the work', async () => {
  const { lab, readers, serverMs } = await crowd(6, 4 * MIB, 8000)
  const bytes = lab.bytesOf(4 * MIB)
  const key = await lab.sim.run(lab.gateway.peer.put(bytes))
  const startMs = lab.now()
  const streams = readers.map(async ({ peer }) => {
    const pieces = []
    for await (const piece of peer.stream(key)) {
      if (pieces.push(piece) === 1)
        expect(lab.now() - startMs).toBeLessThan(1.5 * idealMs(6 * 256 * KIB, 8000))
    }
    expect(Buffer.compare(Buffer.concat(pieces), bytes)).toBe(0)
  })
  await lab.sim.run(Promise.all(streams))
  expect(lab.now() - startMs).toBeLessThan(0.6 * serverMs)
})

test('a crowd shares an encrypted blob, which a block of its storage key then ends', async () => {
  const { lab, readers, serverMs } = await crowd(6, 4 * MIB, 8000)
  const bytes = lab.bytesOf(4 * MIB)
  const key = await lab.sim.run(lab.gateway.peer.put(bytes, { encrypt: true }))
  const startMs = lab.now()
  for (const read of await lab.sim.run(Promise.all(readers.map(({ peer }) => peer.get(key))))) {
    expect(Buffer.compare(read, bytes)).toBe(0)
  }
  expect(lab.now() - startMs).toBeLessThan(0.6 * serverMs)

  await lab.sim.run(lab.gateway.engine.gatewayPins.block(storageKey(key)))
  const { peer } = await lab.leaf()
  await expect(lab.sim.run(peer.get(key))).rejects.toMatchObject({ code: 'BLOCKED' })
})

test.each(['vanishes', 'sends wrong bytes', 'has a damaged disk', 'claims chunks that it never fetches'])(
  'a member that %s delays the others only briefly',
  async (fault) => {
    const healthyMs = slowest(await (await crowd(4, 4 * MIB, 8000)).getAll())
    const { lab, key, readers, getAll } = await crowd(5, 4 * MIB, 8000)
    const [bad, ...others] = readers
    if (fault === 'vanishes') lab.sim.clock.after(3000, () => bad.crash({ silent: true }))
    else if (fault === 'sends wrong bytes') lab.makeLiar(bad)
    else if (fault === 'has a damaged disk') lab.damageDisk(bad)
    else {
      // Its reports list what it has asked for, and on this link none of that arrives in time.
      lab.sim.network.setLink(bad.host, { downKbit: 200 })
    }
    void bad.peer.get(key).catch(() => {})
    expect(slowest(await getAll(others))).toBeLessThan(1.25 * healthyMs + 2000)
  },
)
