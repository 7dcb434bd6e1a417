import { describe, expect, test } from 'vitest'
import { holds, record } from '../stage.ts'
import { CHAT, countReads, logStage, numbers, received, stores, values } from './stage.ts'

// A kilobyte each, so that few entries fill many segments.
const PADDING = 'x'.repeat(1000)
const LENGTH = 1200
const message = (n) => [n, `<${n}>${PADDING}`]
const shown = (log) => values(log).map(([n]) => n)
/** Two or three segments of the log's 14. */
const FEW_BYTES = 400_000

async function longLog(options = {}, target = CHAT) {
  const it = await logStage(options)
  const [log, writer] = await it.member(target)
  const ids = await it.commit(log, ...numbers(0, LENGTH).map(message))
  return { ...it, log, writer, ids }
}

describe('the last entries of a long log', () => {
  test.each([CHAT, { ...CHAT, maxEntries: LENGTH }, { ...CHAT, compactable: true }])(
    'cost a newcomer, and a gateway that has restarted, only themselves: %o',
    async (target) => {
      const { log, run, gateway, member, commit, advance } = await longLog({}, target)
      await run(log.close())
      const reads = countReads(await gateway.start())
      const [newest, node] = await member(log.key, { last: 50 })
      expect(shown(newest)).toEqual(numbers(LENGTH - 50, LENGTH))
      await advance(1000)
      expect(received(node)).toBeLessThan(70_000)
      await commit(newest, message(LENGTH))
      expect(reads.bytes).toBeLessThan(target.maxEntries ? 1.5 * FEW_BYTES : FEW_BYTES)
      expect((await run(node.peer.stat(log.key))).kind).toBe('doc')
    },
  )

  test('are followed from there, and loadOlder goes back to the start', async () => {
    const { log, ids, run, member, commit, until, advance } = await longLog()
    const [[reader, node], [none]] = [await member(CHAT, { last: 10 }), await member(CHAT, { last: 0 })]
    await run(log.remove(ids[5]))
    await run(log.remove(ids[LENGTH - 12]))
    await commit(log, message(LENGTH))
    await until(() => reader.entries.length === 11)
    await advance(200_000)
    expect([shown(none), received(node) < 30_000]).toEqual([[LENGTH], true])

    const changes = record(reader, 'change')
    expect(await run(Promise.all([reader.loadOlder(2), reader.loadOlder(3)]))).toEqual([2, 3])
    expect(changes.map(({ added }) => added.map((it) => LENGTH - it.value[0]))).toEqual([
      [13, 11],
      [16, 15, 14],
    ])
    await run(log.remove(ids[LENGTH - 15]))
    await until(() => !shown(reader).includes(LENGTH - 15))
    expect(await run(reader.loadOlder(10_000))).toBe(LENGTH - 17)
    expect([await run(reader.loadOlder(1)), reader.entries]).toEqual([0, log.entries])
  })

  test('cost a leaf that holds all of it only themselves, online and offline', async () => {
    const { writer, open, gateway, run } = await longLog()
    for (const online of [true, false]) {
      if (!online) gateway.crash()
      const reads = countReads(await writer.start())
      const log = await open(writer, CHAT, { last: 20 })
      expect([await run(log.loadOlder(5)), shown(log)]).toEqual([5, numbers(LENGTH - 25, LENGTH)])
      expect(reads.bytes).toBeLessThan(FEW_BYTES)
    }
  })

  test('are all that is fetched when a log that was opened offline goes live', async () => {
    const { sim, log, leaf, open, run, until, commit, advance } = await longLog()
    const node = await leaf()
    let heal = sim.partition([node])
    const empty = await open(await node.start(), CHAT, { last: 5 })
    await expect(run(empty.loadOlder(5))).rejects.toMatchObject({ code: 'OFFLINE' })
    heal()
    await until(() => empty.live, 300_000)
    await advance(100_000)
    expect([shown(empty), received(node) < 30_000]).toEqual([numbers(LENGTH - 5, LENGTH), true])

    // What it showed offline stays if the log has moved on a little, and goes if there would be a gap.
    for (const [from, to, first] of [
      [0, 2, -5],
      [2, 100, 95],
    ]) {
      heal = sim.partition([node])
      const stale = await open(await node.start(), CHAT, { last: 5 })
      await commit(log, ...numbers(LENGTH + from, LENGTH + to).map(message))
      heal()
      await until(() => stale.live, 300_000)
      await advance(1000)
      expect(shown(stale)).toEqual(numbers(LENGTH + first, LENGTH + to))
    }
  })

  test('are all that a gateway fetches that is not its home', async () => {
    const { log, gateways, member, run, commit, until } = await longLog({ gateways: 6 })
    const far = gateways.find((it) => !holds(it, log.key))
    const [reader] = await member(CHAT, { last: 5 }, { at: far })
    expect([await run(reader.loadOlder(5)), shown(reader)]).toEqual([5, numbers(LENGTH - 10, LENGTH)])
    expect(far.engine.cache.peek(log.key).bytes).toBeLessThan(20_000)
    await commit(reader, message(LENGTH))
    await until(() => log.entries.length === LENGTH + 1)
    expect((await member(CHAT, {}, { at: far }))[0].entries).toEqual(log.entries)
  })
})

test('removing an old entry has a gateway read and write only the segment that has it', async () => {
  const { log, ids, run, gateway, until } = await longLog()
  const reads = countReads(await gateway.start())
  await until(() => !log.live)
  await until(() => log.live)
  await run(log.remove(ids[100]))
  await run(log.flush())
  expect(reads.bytes).toBeLessThan(1.5 * FEW_BYTES)
  expect([await stores(gateway, log.key, '<100>'), await stores(gateway, log.key, '<101>')]).toEqual([
    false,
    true,
  ])
})

test('a follower of all of it that missed a few entries has the gateway read only the end', async () => {
  const { log, writer, gateway, member, commit, open } = await longLog()
  writer.crash()
  await commit((await member(CHAT, { last: 1 }))[0], message(LENGTH))
  const reads = countReads(await gateway.start())
  expect((await open(await writer.start(), log.key)).entries).toHaveLength(LENGTH + 1)
  expect(reads.bytes).toBeLessThan(2 * FEW_BYTES)
})

test('entries written offline go out after a crash, though the log has moved past them and is closed', async () => {
  const { sim, log, member, run, commit, until, advance } = await longLog()
  const [offline, node] = await member(CHAT, { last: 1 })
  const heal = sim.partition([node])
  await run(offline.append(message(-1)))
  await advance(1000)
  await commit(log, ...numbers(LENGTH, LENGTH + 100).map(message))
  await node.start()
  heal()
  await until(() => !node.engine.cache.peek(log.key).unacknowledged, 300_000)
  expect(shown(log).indexOf(-1)).toBe(LENGTH)
  expect(received(node)).toBeLessThan(10_000)
})

test('a gateway that lost a log is refilled by a leaf that has pinned it', async () => {
  const { log, writer, leaf, run, gateway, member, advance } = await longLog()
  await run((await leaf()).peer.pin(log.key))
  writer.crash()
  await gateway.start({ keepStore: false })
  await advance(60_000)
  expect((await member())[0].entries).toEqual(log.entries)
})

test('a damaged segment is fetched again', async () => {
  const { log, writer, run, open } = await longLog()
  const { cache } = writer.engine
  const part = [...(await cache.parts(log.key)).keys()].find((it) => it.includes('-'))
  const bytes = (await cache.read(log.key, part)).slice()
  bytes[500] ^= 1
  await run(cache.write(log.key, { cause: { kind: 'update' }, put: [[part, bytes]] }))
  const again = await open(await writer.start())
  await run(again.append(message(LENGTH)))
  expect(shown(again)).toEqual(numbers(0, LENGTH + 1))
})

test('leaves that are connected directly exchange their windows while the gateway is down', async () => {
  const { member, gateway, advance, run, until } = await longLog()
  const [[ann], [bob, bobNode]] = [
    await member(CHAT, { last: 50 }, { direct: true }),
    await member(CHAT, { last: 3 }, { direct: true }),
  ]
  await advance(40_000)
  gateway.crash()
  await run(ann.append(message(LENGTH)))
  await until(() => bob.entries.length === 4)
  expect(bobNode.engine.cache.peek(bob.key).bytes).toBeLessThan(10_000)
})
