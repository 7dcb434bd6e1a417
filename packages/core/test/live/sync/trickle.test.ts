// What writes cost that come at a person's pace.
import { afterEach, expect, test, vi } from 'vitest'
import { FakeConnection } from '../../sim/connection.ts'
import { record, stage } from '../stage.ts'

const DELAY_MS = 20
const GAP_MS = 200

afterEach(() => vi.restoreAllMocks())

/** A writer and a reader of a doc that is stored and pinned. `type` makes writes, and checks how soon each is shown. */
async function room() {
  const it = await stage({ delayMs: [DELAY_MS, DELAY_MS] })
  const [[doc, writer], [seen, reader]] = [await it.member(), await it.member()]
  await it.commit(writer, doc, { first: 1 })
  await it.advance(2000)
  let written = 0
  async function type(count, gapMs = GAP_MS) {
    for (let n = 0; n < count; n++) await Promise.all([doc.update({ [++written]: n }), it.advance(gapMs)])
  }
  return { ...it, doc, writer, seen, reader, type }
}

test('typing takes a packet on each link for a key, and a few more for each second', async () => {
  const { type, seen } = await room()
  const packets = vi.spyOn(FakeConnection.prototype, 'send')
  await type(50)
  expect(Object.keys(seen.state)).toHaveLength(51)
  expect(packets.mock.calls.length).toBeGreaterThanOrEqual(2 * 50)
  expect(packets.mock.calls.length).toBeLessThan(2 * 50 + 6 * 10)
})

test('a write does not wait for the reply to the one before', async () => {
  const { type, seen, advance } = await room()
  await type(5, DELAY_MS / 2)
  await advance(2 * DELAY_MS)
  expect(Object.keys(seen.state)).toHaveLength(6)
})

test('a flush takes two round trips, though replies were being held', async () => {
  const { type, doc, run, sim } = await room()
  await type(2)
  const startMs = sim.clock.elapsedMs()
  await run(doc.update({ last: 1 }).then(() => doc.flush()))
  expect(sim.clock.elapsedMs() - startMs).toBeLessThan(5 * DELAY_MS)
  expect(doc.status).toBe('saved')
})

test('with no flush, writes are acknowledged every second, and a lone one sooner', async () => {
  const { type, doc, advance } = await room()
  await type(1)
  expect(doc.status).toBe('saved')
  const statuses = record(doc, 'status')
  await type(25)
  await advance(1200)
  expect(doc.status).toBe('saved')
  expect(statuses.filter((it) => it === 'saved').length).toBeLessThanOrEqual(6)
  await type(8)
  expect(doc.meta('27').pending).toBe(false)
})

test('a gateway stores a doc for acknowledgements, and not for each key', async () => {
  const { type, gateway } = await room()
  const writes = vi.spyOn(gateway.engine.cache, 'write')
  await type(50)
  expect(writes.mock.calls.length).toBeGreaterThanOrEqual(9)
  expect(writes.mock.calls.length).toBeLessThanOrEqual(13)
})

test.each([
  ['its next tick', ({ advance }) => advance(5000)],
  ['its stop', ({ run, gateway }) => run(gateway.stop())],
])('a write whose acknowledgement is never asked for is stored by %s', async (_, wait) => {
  const it = await room()
  const { sim, doc, writer, seen, reader, gateway, run, until, member } = it
  await run(doc.update({ last: 1 }))
  await until(() => seen.get('last') === 1)
  sim.partition([writer, reader])
  await wait(it)
  gateway.crash()
  await run(gateway.start())
  expect((await member())[0].state).toEqual({ first: 1, last: 1 })
})

test('over a distance, a flood of writes takes one page for each round trip', async () => {
  const { type, gateway } = await room()
  const served = record(gateway.engine.wire, 'served')
  await type(20 * 2 * DELAY_MS, 1)
  const pages = served.filter((it) => it.method === 'update').length
  expect(pages).toBeGreaterThan(15)
  expect(pages).toBeLessThan(24)
})

test('a flood of writes goes in a page every few milliseconds, however quick the link', async () => {
  const { member, advance, until, gateway } = await stage({ delayMs: [0, 0] })
  const [[doc], [seen]] = [await member(), await member()]
  const served = record(gateway.engine.wire, 'served')
  for (let n = 0; n < 500; n++) await Promise.all([doc.update({ [n]: n }), advance(1)])
  await until(() => Object.keys(seen.state).length === 500, 10)
  const pages = served.filter((it) => it.method === 'update').length
  expect(pages).toBeGreaterThan(80)
  expect(pages).toBeLessThan(120)
})
