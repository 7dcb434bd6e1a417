import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { fingerprintOf, LogList } from '#core/live/model/log-list.ts'
import { entryChanges, isVisible, readRecord, tombstoneChanges } from '#core/live/model/log-record.ts'
import { signUpdate, valueBytes } from '#core/live/model/update.ts'
import { decodeValue, encodeValue } from '#core/live/model/value-codec.ts'
import { DESCRIPTOR, hash, parse, SIGNERS } from '../samples.ts'

const RUNS = { seed: 1, numRuns: 25 }
// Merging does not look at signatures, and making thousands would be slow.
const AUTHORS = SIGNERS.map(({ publicKey }) => ({ publicKey, sign: async () => new Uint8Array(64) }))
const STREAMS = ['bbbbbbbbbb', 'cccccccccc', 'dddddddddd']

const sign = async (author, timestamp, changes) =>
  (await signUpdate(hash, AUTHORS[author], DESCRIPTOR.key, timestamp, changes)).bytes
const pagesOf = (list) => list.records.map((it) => it.update.bytes)
const valuesOf = (list) => list.records.filter(isVisible).map((it) => decodeValue(valueBytes(it.leaf)))
/** Everything about a list that another peer, or the app, could see. */
const face = (list) => [list.fingerprint, list.records.map((it) => [it.id, it.update.id, isVisible(it)])]

/** As a replica does: what `wouldChange` turns away is never merged. */
function listOf(options, pages, pageSize = 1) {
  const list = new LogList(hash, () => options)
  for (let at = 0; at < pages.length; at += pageSize) {
    list.merge(parse(pages.slice(at, at + pageSize)).filter((it) => list.wouldChange(it)))
  }
  return list
}

const step = fc.record({
  action: fc.constantFrom('append', 'append', 'append', 'remove', 'compact', 'sync', 'sync'),
  author: fc.nat(2),
  pick: fc.nat(20),
})
const history = fc.array(step, { minLength: 10, maxLength: 70, size: 'max' })

/** Three authors, each with a replica, write and now and then read from each other. Clocks tie often. */
async function play(options, steps) {
  const lists = AUTHORS.map(() => listOf(options, []))
  const sequences = [0, 0, 0]
  const pages = []
  /** Values that a snapshot stands for, by the snapshot's own. */
  const summed = new Map()
  const removed = new Set()
  for (const { action, author, pick } of steps) {
    const list = lists[author]
    let page: Uint8Array | undefined
    if (action === 'sync') list.merge(parse(pagesOf(lists[pick % 3])))
    else if (action === 'remove') {
      const own = list.records.filter((it) => isVisible(it) && it.leaf.field.startsWith(STREAMS[author]))
      const record = own[pick % own.length]
      if (record) removed.add(record.leaf.field)
      page = record && (await sign(author, record.update.timestamp, tombstoneChanges(record)))
    } else {
      const label = STREAMS[author] + (sequences[author]++).toString(36)
      // A handle that was opened with `last` has loaded only the newest.
      const replaced = action === 'compact' && options.compactable ? list.records.slice(-pick) : undefined
      for (const it of replaced ?? []) summed.set(it.leaf.field, label)
      page = await sign(
        author,
        list.timestamp + 1 + (pick % 2),
        entryChanges(label, encodeValue(label), replaced),
      )
    }
    if (!page) continue
    pages.push(page)
    list.merge(parse([page]))
  }
  return { lists, pages, summed, removed }
}

describe.each([
  ['a plain log', {}],
  ['maxEntries', { maxEntries: 5 }],
  ['compaction', { compactable: true }],
  ['maxEntries and compaction', { maxEntries: 8, compactable: true }],
])('with removals and %s', (_, options) => {
  const join = (a, b) => listOf(options, [...pagesOf(a), ...pagesOf(b)])
  const check = (body, ...more) =>
    fc.assert(
      fc.asyncProperty(history, ...more, async (steps, ...rest) => body(await play(options, steps), ...rest)),
      RUNS,
    )

  test('merging is commutative, associative and idempotent', () =>
    check(({ lists: [a, b, c] }) => {
      expect(face(join(a, b))).toEqual(face(join(b, a)))
      expect(face(join(join(a, b), c))).toEqual(face(join(a, join(b, c))))
      expect(face(join(a, a))).toEqual(face(a))
    }))

  test('any order and any paging of the updates gives the same log', () =>
    check(
      ({ lists: [a, b, c], pages }, ranks, pageSize) => {
        const order = [...pages.keys()].sort((x, y) => ranks[x] - ranks[y])
        const list = listOf(
          options,
          order.map((at) => pages[at]),
          pageSize,
        )
        expect(face(list)).toEqual(face(join(join(a, b), c)))
        expect(list.fingerprint).toEqual(fingerprintOf([...list.updates.values()]))
      },
      fc.array(fc.nat(), { minLength: 70, maxLength: 70 }),
      fc.constantFrom(1, 3, 40),
    ))

  test('nothing that was dropped comes back from an old copy', () =>
    check(({ pages }) => {
      // Through its pages, as after a restart: it may remember nothing but what it stores.
      const list = listOf(options, pagesOf(listOf(options, pages)))
      const before = structuredClone(face(list))
      expect(parse(pages).filter((it) => list.wouldChange(it))).toEqual([])
      expect(list.merge(parse(pages)).updates).toEqual([])
      expect(face(list)).toEqual(before)
    }))

  test("exactly what was neither removed, compacted nor too old stays, in each author's order", () =>
    check(({ pages, summed, removed }) => {
      const written = parse(pages).map((it) => readRecord(hash, it))
      const inOrder = [...new Map(written.map((it) => [it.id, it.leaf.field]))]
        .sort()
        .map(([, label]) => label)
      const expected = inOrder
        .slice(-(options.maxEntries ?? 0))
        .filter((it) => !removed.has(it) && !summed.has(it))
      const values = valuesOf(listOf(options, pages))
      expect(values).toEqual(expected)
      for (const stream of STREAMS) {
        const sequences = values
          .filter((it) => it.startsWith(stream))
          .map((it) => Number.parseInt(it.slice(10), 36))
        expect(sequences).toEqual([...sequences].sort((x, y) => x - y))
      }
    }))

  test('the newest part of a log merges alike without the rest', () =>
    check(({ pages }, since) => {
      const newest = pages.filter((page) => parse([page])[0].timestamp >= since)
      const whole = listOf(options, pages).records.filter((it) => it.update.timestamp >= since)
      expect(face(listOf(options, newest))[1]).toEqual(
        whole.map((it) => [it.id, it.update.id, isVisible(it)]),
      )
    }, fc.nat(20)))
})

describe('a snapshot', () => {
  const options = { compactable: true }
  const entry = (n) => sign(0, n + 1, entryChanges(STREAMS[0] + n.toString(36), encodeValue(n)))
  const snapshotOf = (list) =>
    sign(1, 10_000, entryChanges(`${STREAMS[1]}0`, encodeValue('all'), list.records))

  test('keeps nothing for each entry that it replaces', async () => {
    const pages = await Promise.all(Array.from({ length: 2000 }, (_, n) => entry(n)))
    const list = listOf(options, [...pages, await snapshotOf(listOf(options, pages))])
    expect([valuesOf(list), list.updates.size]).toEqual([['all'], 1])
    expect(list.encodedBytes).toBeLessThan(200)
  })

  test('is refused by a log that is not compactable, and with its coverage pruned away', async () => {
    const first = await entry(0)
    const snapshot = await snapshotOf(listOf(options, [first]))
    expect(valuesOf(listOf({ compactable: false }, [first, snapshot]))).toEqual([0])
    const [pruned] = parse([snapshot])
    pruned.entries[0].current = true
    expect(valuesOf(listOf(options, [first, pruned.prune()]))).toEqual([0])
  })
})

test("another author's tombstone, with the same time and label, removes nothing", async () => {
  const page = await sign(0, 5, entryChanges(`${STREAMS[0]}0`, encodeValue('mine')))
  const forged = await sign(1, 5, tombstoneChanges(listOf({}, [page]).records[0]))
  expect(valuesOf(listOf({}, [page, forged]))).toEqual(['mine'])
})
