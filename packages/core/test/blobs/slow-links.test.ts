import { expect, test } from 'vitest'
import { both, idealMs, KIB, MIB, startLab } from './links.ts'

/** Runs the calls at once, and resolves to when each ended. */
function endsOf(lab, calls) {
  const startMs = lab.now()
  return lab.sim.run(Promise.all(calls.map((call) => call.then(() => lab.now() - startMs))), 3_600_000)
}

async function publishMany(lab, count, size) {
  const keys = []
  while (keys.length < count) keys.push(await lab.publish(size))
  return keys
}

test.each([
  [30, 200 * KIB, 1000],
  [4, 600 * KIB, 64],
  [300, 20 * KIB, 256],
  [600, 2 * KIB, 64],
])('%d gets of %d bytes at %d kbit/s all finish, and early ones early', async (count, size, kbit) => {
  const lab = await startLab()
  const keys = await publishMany(lab, count, size)
  const { peer } = await lab.leaf(both(kbit))
  const ends = await endsOf(
    lab,
    keys.map((key) => peer.get(key, { timeoutMs: 10_000 })),
  )
  const allMs = idealMs(count * size, kbit)
  expect(Math.max(...ends)).toBeLessThan(1.2 * allMs)
  // One chunk of a later get may have been asked for before the earlier one knew that it needed more.
  const slackMs = Math.max(0.05 * allMs, size > 256 * KIB ? idealMs(256 * KIB, kbit) : 0)
  for (const [i, ms] of ends.entries()) expect(ms).toBeLessThan((1.2 * allMs * (i + 1)) / count + slackMs)
  expect(lab.closed).toEqual([])
})

test.each([
  [12, 600 * KIB, 1000],
  [2, 400 * KIB, 64],
  [60, 30 * KIB, 128],
])('%d puts of %d bytes at %d kbit/s all finish, and early ones early', async (count, size, kbit) => {
  const lab = await startLab()
  const { peer } = await lab.leaf(both(kbit))
  const puts = Array.from({ length: count }, () => peer.put(lab.bytesOf(size), { timeoutMs: 10_000 }))
  const ends = await endsOf(lab, puts)
  const allMs = idealMs(count * size, kbit)
  expect(Math.max(...ends)).toBeLessThan(1.2 * allMs)
  expect(ends[0]).toBeLessThan((1.2 * allMs) / count + 0.05 * allMs)
  expect(lab.closed).toEqual([])
})

test('a short get and a stream pass a long download', async () => {
  const lab = await startLab()
  const [long, short, video] = [
    await lab.publish(12 * MIB),
    await lab.publish(200 * KIB),
    await lab.publish(16 * MIB),
  ]
  const { peer } = await lab.leaf(both(4000))
  void peer.get(long)
  await lab.sim.clock.advance(3000)
  const ends = await endsOf(lab, [peer.get(short), peer.stream(video).getReader().read()])
  expect(Math.max(...ends)).toBeLessThan(5 * idealMs(256 * KIB, 4000))
})

test.each(['put', 'get'])('a doc update beside a %s at 1 Mbit/s takes under a second', async (transfer) => {
  const lab = await startLab()
  const key = await lab.publish(4 * MIB)
  const [{ peer }, other] = [
    await lab.leaf(both(1000), { direct: false }),
    await lab.leaf({}, { direct: false }),
  ]
  const name = { name: 'chat', writers: 'anyone' }
  const docs = await lab.sim.run(Promise.all([peer.openDoc(name), other.peer.openDoc(name)]))
  const [writer, reader] = transfer === 'put' ? docs : docs.toReversed()
  let isOver = false
  void (transfer === 'put' ? peer.put(lab.bytesOf(4 * MIB)) : peer.get(key)).then(() => (isOver = true))
  for (let n = 0; n < 8; n++) {
    void writer.update({ n })
    await lab.sim.clock.until(() => reader.state.n === n, 700)
    await lab.sim.clock.advance(2500)
  }
  expect(isOver).toBe(false)
})

test.each([
  [100_000, 25],
  [20_000, 150],
])('a lone reader fills %d kbit/s at %d ms each way, after a slow start', async (kbit, delayMs) => {
  const lab = await startLab({ delayMs: [delayMs, delayMs] })
  const key = await lab.publish(16 * MIB)
  const { ms } = await lab.sim.run(lab.timeGet(await lab.leaf(both(kbit)), key))
  expect(ms).toBeLessThan(1.05 * idealMs(16 * MIB, kbit) + 8 * 2 * delayMs)
})

test('a read goes on when the line drops to a hundredth, and speeds up when it is back', async () => {
  const lab = await startLab()
  const key = await lab.publish(10 * MIB)
  const reader = await lab.leaf(both(10_000))
  lab.sim.clock.after(2000, () => lab.sim.network.setLink(reader.host, both(100)))
  lab.sim.clock.after(62_000, () => lab.sim.network.setLink(reader.host, both(10_000)))
  expect((await lab.sim.run(lab.timeGet(reader, key))).ms).toBeLessThan(
    60_000 + idealMs(10 * MIB, 10_000) + 3000,
  )
  expect(lab.closed).toEqual([])
})

test('a chunk that the gateway cannot find in time holds up no other read, and still times out', async () => {
  const lab = await startLab()
  const [stuck, flowing] = [await lab.publish(MIB), await lab.publish(8 * MIB)]
  const { cache } = lab.gateway.engine
  const read = cache.read.bind(cache)
  cache.read = (key, part) => (key === stuck && part !== 'm' ? new Promise(() => {}) : read(key, part))
  const { peer } = await lab.leaf(both(2000))
  const failing = peer.get(stuck, { timeoutMs: 10_000 }).catch((error) => expect(error.code).toBe('TIMEOUT'))
  const [failedMs, doneMs] = await endsOf(lab, [failing, peer.get(flowing)])
  expect(failedMs).toBeLessThan(20_000)
  expect(doneMs).toBeLessThan(1.1 * idealMs(8 * MIB, 2000) + 6000)
})

test('an aborted put frees the line at once', async () => {
  const lab = await startLab()
  const { peer } = await lab.leaf(both(1000))
  const controller = new AbortController()
  const put = peer.put(lab.bytesOf(8 * MIB), { signal: controller.signal }).catch((reason) => reason)
  await lab.sim.clock.advance(3000)
  controller.abort('enough')
  expect(await lab.sim.run(put)).toBe('enough')
  await lab.sim.clock.advance(60_000)
  expect(peer.status().traffic.gateway.sent).toBeLessThan(MIB)
})

test.each(['get', 'put'])('a link that dies in mid-%s is noticed within 22 s', async (transfer) => {
  const lab = await startLab()
  const key = await lab.publish(MIB)
  const leaf = await lab.leaf(both(64))
  void (transfer === 'get' ? leaf.peer.get(key) : leaf.peer.put(lab.bytesOf(MIB))).catch(() => {})
  await lab.sim.clock.advance(40_000)
  lab.sim.partition([leaf])
  await lab.sim.clock.until(() => !leaf.peer.status().online, 22_100)
  expect(lab.closed).toContain('ping-timeout')
})

test('gets finish whose gateway fetches from the only holder, at 64 kbit/s', async () => {
  const lab = await startLab()
  const keys = await publishMany(lab, 2, 500 * KIB)
  const holder = await lab.holder(keys[0], {}, { direct: false })
  await lab.sim.run(holder.peer.get(keys[1]))
  for (const key of keys) await lab.sim.run(lab.gateway.peer.forget(key))
  await lab.sim.clock.advance(2000)
  lab.sim.network.setLink(holder.host, both(64))
  const { peer } = await lab.leaf()
  const ends = await endsOf(
    lab,
    keys.map((key) => peer.get(key, { timeoutMs: 10_000 })),
  )
  expect(Math.max(...ends)).toBeGreaterThan(0.9 * idealMs(1000 * KIB, 64))
  expect(Math.max(...ends)).toBeLessThan(1.2 * idealMs(1000 * KIB, 64))
})

test.each(['get', 'put'])(
  'a %s outlasts a few breaks, and fails if no chunk ever gets through',
  async (transfer) => {
    const lab = await startLab()
    const { peer } = await lab.leaf(both(64))
    async function outcomeWith(breaks) {
      const key = await lab.publish(256 * KIB)
      let outcome = 'pending'
      const call = transfer === 'get' ? peer.get(key) : peer.put(lab.bytesOf(256 * KIB))
      call
        .then(
          () => 'done',
          // Which of the two depends on whether the timeout falls in a break.
          (error) => (error.code === (peer.status().online ? 'TIMEOUT' : 'OFFLINE') ? 'gave up' : error.code),
        )
        .then((it) => {
          outcome = it
        })
      for (let i = 0; i < breaks && outcome === 'pending'; i++) {
        await lab.sim.clock.advance(10_000)
        await lab.sim.run(Promise.resolve(lab.gateway.peer.network.disconnect(peer.id)))
      }
      await lab.sim.clock.advance(60_000)
      return outcome
    }
    expect(await outcomeWith(6)).toBe('done')
    expect(await outcomeWith(40)).toBe('gave up')
  },
)
