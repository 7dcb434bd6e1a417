import fc from 'fast-check'
import { expect, test } from 'vitest'
import { encodeKey } from '#core/base/keys.ts'
import { PinIndex } from '#core/pins/gateway/records/pin-index.ts'
import { idOf, newRecord } from '#core/pins/gateway/records/record.ts'
import { Deadlines } from '#core/routing/gateway/records/deadlines.ts'
import { FakeClock } from '../sim/index.ts'
import { PIN, stage } from './stage.ts'

const KEYS = [1, 2].map((n) => encodeKey('blob', new Uint8Array(32).fill(n)))
const record = fc.record({
  user: fc.constantFrom('', 'u:ann', 'u:bob'),
  root: fc.constantFrom(...KEYS),
  stamp: fc.integer({ min: 1, max: 6 }),
  ended: fc.boolean(),
  bytes: fc.nat(3),
})

test('gateways that get the same records in any order agree on the pins, the charges and the blocks', () => {
  const outcomeOf = (records) => {
    const index = new PinIndex(new FakeClock(1))
    for (const it of records) index.merge([newRecord(it)])
    return {
      live: index.set
        .all()
        .filter((it) => index.isLive(it))
        .map(idOf)
        .sort(),
      used: ['u:ann', 'u:bob'].map((user) => index.account(user)?.used),
      pinned: index.pinnedKeys().sort(),
      blocked: index.blockedKeys().sort(),
    }
  }
  const orders = fc
    .array(record, { maxLength: 12 })
    .chain((all) =>
      fc.tuple(fc.constant(all), fc.shuffledSubarray([...all, ...all], { minLength: 2 * all.length })),
    )
  fc.assert(
    fc.property(orders, ([one, other]) => {
      expect(outcomeOf(other)).toEqual(outcomeOf(one))
    }),
    { seed: 1, numRuns: 300 },
  )
})

test('deadlines fall due in order and once, however often they are moved', async () => {
  const clock = new FakeClock(1)
  const startMs = clock.now()
  const fired = []
  const deadlines = new Deadlines(clock, (id) => fired.push([id, Math.round(clock.now() - startMs)]))
  const expected = new Map()
  for (let n = 0; n < 3000; n++) {
    const [id, afterMs] = [`${n % 50}`, 1 + ((n * 7919) % 100_003)]
    deadlines.set(id, n % 7 === 0 ? Number.POSITIVE_INFINITY : startMs + afterMs)
    if (n % 7 === 0) expected.delete(id)
    else expected.set(id, afterMs)
  }
  await clock.advance(200_000)
  expect(fired).toEqual([...expected].sort((a, b) => a[1] - b[1]))
})

test('records that were beside the cache move to the archive, also if the gateway dies on the way', async () => {
  const { gateway, run, leaf, listed } = await stage()
  const key = await run((await leaf('ann')).put('hello', PIN))
  const rows = await run(gateway.engine.archive.table.list('pins/'))
  await run(gateway.engine.archive.table.write(rows.map(([name]) => [name, undefined])))
  // The second time both have the rows, as after a crash before the last step.
  for (let round = 0; round < 2; round++) {
    await run(gateway.engine.cache.table.write(rows))
    await run(gateway.start())
    expect(await run(gateway.engine.cache.table.list('pins/'))).toEqual([])
    expect(await run(gateway.engine.archive.table.list('pins/'))).toEqual(rows)
    expect(await listed(await leaf('ann'))).toEqual([key])
  }
})

test('a damaged record frees no data, and one of a newer format stops the start', async () => {
  const { sim, gateway, run, churn } = await stage()
  const key = await run(gateway.peer.put('hello', PIN))
  const [[row]] = await run(gateway.engine.archive.table.list('pins/'))
  await run(gateway.engine.archive.table.write([[row, Uint8Array.of(1, 255)]]))
  await gateway.start()
  await churn()
  expect(gateway.engine.cache.peek(key)?.remote).toBe(true)
  expect(sim.warnings.map((it) => it.message)).toContain('a stored record is damaged')

  await run(gateway.engine.archive.table.write([[row, Uint8Array.of(2)]]))
  await expect(gateway.start()).rejects.toThrow(/newer Seedmesh/)
})
