import { describe, expect, test } from 'vitest'
import { sleep } from '../../src/base/async/abort.ts'
import { encodeKey } from '../../src/base/keys.ts'
import { ArchivedCache } from '../../src/cache/gateway/archived-cache.ts'
import { openCache } from '../../src/cache/index.ts'
import { createStage, KIB, labelled, MIB } from '../archive/stage.ts'
import { FakeDisk } from '../sim/disk.ts'

const USE = { kind: 'use' }
const UPDATE = { kind: 'update' }
const KEEP = { cause: UPDATE, flags: { remote: true }, sync: true }
const RELEASE = { cause: UPDATE, flags: { remote: false } }
const log = { debug() {}, info() {}, warn() {} }
const keyOf = (kind, n) => encodeKey(kind, new Uint8Array(32).fill(n))
const [DOC, BLOB] = [keyOf('doc', 1), keyOf('blob', 2)]
const partsOf = (names, length) => names.map((name) => [name, labelled(name, length)])
const labelOf = (bytes) => bytes && /<(.*?)>/.exec(Buffer.from(bytes.subarray(0, 40)).toString())[1]

/** A gateway's disk and its way to the bucket. `start` again is a crash: the last run's requests go nowhere. */
function machine(stage, budgetBytes = MIB, isKeeper = true) {
  const disk = new FakeDisk()
  let run = {}
  const openInner = () =>
    openCache({ store: disk.open(), budgetBytes, uploadSpaceBytes: budgetBytes, clock: stage.clock })
  async function start() {
    const mine = {}
    run = mine
    const whileAlive =
      (method) =>
      (...args) =>
        run === mine ? stage.bucket[method](...args) : new Promise(() => {})
    const methods = ['put', 'get', 'list', 'delete'].map((method) => [method, whileAlive(method)])
    const inner = await openInner()
    const cache = new ArchivedCache(
      inner,
      await stage.start({ bucket: { ...stage.bucket, ...Object.fromEntries(methods) } }),
      () => isKeeper,
    )
    await cache.open(log)
    return cache
  }
  return { start, openInner }
}

async function contentsOf(cache, key) {
  const contents = {}
  for (const part of (await cache.parts(key)).keys()) contents[part] = labelOf(await cache.read(key, part))
  return contents
}

describe.each([{ shared: true }, { shared: false }])('with shared: $shared', ({ shared }) => {
  test.each([1, 2, 3, 4])(
    'a kept doc is always whole, and any other whole or absent (seed %d)',
    async (seed) => {
      const stage = createStage({ seed, shared })
      const { chance, clock } = stage
      const { start } = machine(stage, 256 * KIB)
      const docs = [1, 2, 3, 4].map((n) => ({ key: keyOf('doc', n), parts: {}, isKept: false }))
      const seen = new Set()
      const play = async () => {
        let cache = await start()
        for (let step = 0; step < 250; step++) {
          // What the last step read is cached meanwhile, and may evict.
          await sleep(clock, 1)
          const doc = chance.pick(docs)
          if (!cache.peek(doc.key)) doc.parts = {}
          const action = chance.pick([
            'write',
            'write',
            'write',
            'write',
            'keep',
            'release',
            'crowd',
            'crash',
          ])
          if (action === 'write') {
            const [part, gone] = [0, 1].map(() => `p${Math.floor(chance.between(0, 16))}`)
            const put = [[part, labelled(`${step}`, chance.pick([10, 90 * KIB, 140 * KIB]))]]
            await cache.write(doc.key, { cause: USE, put, delete: [gone], sync: true })
            delete doc.parts[gone]
            doc.parts[part] = `${step}`
          } else if (action === 'keep') doc.isKept = await cache.write(doc.key, KEEP)
          else if (action === 'release') {
            await cache.write(doc.key, RELEASE)
            if (doc.isKept) seen.add(cache.peek(doc.key) ? 'released to the cache' : 'released and gone')
            doc.isKept = false
          } else if (action === 'crowd')
            await cache.write(BLOB, { cause: USE, put: partsOf(['x'], 250 * KIB) })
          else cache = await start()

          for (const it of docs) {
            if (!it.isKept && !cache.peek(it.key)) it.parts = {}
            expect(cache.peek(it.key)?.remote ?? false, `step ${step}`).toBe(it.isKept)
            expect(await contentsOf(cache, it.key), `step ${step}`).toEqual(it.parts)
            if (cache.peek(it.key)?.bytes > cache.budgetBytes) seen.add('larger than the cache')
          }
          expect(cache.usedBytes).toBeLessThanOrEqual(cache.budgetBytes)
        }
      }
      await clock.run(play())
      expect([...seen].sort()).toEqual([
        'larger than the cache',
        'released and gone',
        'released to the cache',
      ])
    },
  )

  test('an upload that is to be kept may be larger than the cache and the upload space, and evicts nothing', async () => {
    const stage = createStage({ shared })
    const names = Array.from({ length: 12 }, (_, n) => `c${n}`)
    const play = async () => {
      const cache = await machine(stage).start()
      await cache.write(DOC, { cause: USE, put: partsOf(['a']) })
      for (const part of partsOf(names, 256 * KIB))
        await cache.write('staging:kept-1', { cause: USE, put: [part] })
      await cache.promote('staging:kept-1', BLOB, { cause: USE, put: partsOf(['m']) })
      expect(Object.values(await contentsOf(cache, BLOB))).toEqual([...names, 'm'])
      expect([cache.peek(DOC)?.key, cache.uploadCapacityBytes]).toEqual([DOC, MIB])
    }
    await stage.clock.run(play())
  })

  test('a release that follows a write or a read closely still leaves a whole cached copy', async () => {
    for (let turns = 0; turns < 40; turns++) {
      const stage = createStage({ shared })
      const play = async () => {
        const cache = await machine(stage).start()
        await cache.write(DOC, {
          cause: USE,
          put: partsOf(['a', 'b']),
          flags: { remote: true, unacknowledged: true },
          sync: true,
        })
        const earlier = [
          cache.write(DOC, { cause: UPDATE, flags: { unacknowledged: false } }),
          cache.reread(DOC, 'a'),
        ]
        for (let turn = 0; turn < turns; turn++) await undefined
        await Promise.all([...earlier, cache.write(DOC, RELEASE), sleep(stage.clock, 1000)])
        expect(await contentsOf(cache, DOC), `after ${turns} turns`).toEqual({ a: 'a', b: 'b' })
      }
      await stage.clock.run(play())
    }
  })

  test("format 2's pinned entries move into the archive, wherever a crash cuts that short", async () => {
    const keys = Array.from({ length: 20 }, (_, n) => keyOf(n % 2 ? 'doc' : 'blob', n))
    const movedAtCrash = new Set()
    for (let crashAtMs = 0; crashAtMs < 700; crashAtMs += 25) {
      const stage = createStage({ shared })
      const { start, openInner } = machine(stage, 16 * MIB)
      const old = await openInner()
      for (const [n, key] of keys.entries()) {
        const put = partsOf(['a', 'b', 'c'], n === 0 ? 2 * MIB : 10)
        await old.write(key, { cause: USE, put, flags: { remote: true, configured: n < 2 } })
      }
      start()
      await stage.clock.advance(crashAtMs)
      movedAtCrash.add(keys.length - (await openInner()).flagged('remote').length)
      const check = async () => {
        const cache = await start()
        expect(new Set(cache.archive.keys())).toEqual(new Set(keys))
        for (const key of keys) expect(await contentsOf(cache, key)).toEqual({ a: 'a', b: 'b', c: 'c' })
        expect(cache.flagged('configured')).toHaveLength(2)
      }
      await stage.clock.run(check())
    }
    expect([...movedAtCrash]).toEqual(expect.arrayContaining([0, 16, 20]))
  })
})

describe('with a shared bucket', () => {
  async function keptDoc() {
    const stage = createStage()
    const gateway = machine(stage)
    const cache = await stage.clock.run(gateway.start())
    await stage.clock.run(cache.write(DOC, { ...KEEP, cause: USE, put: partsOf(['a', 'b']) }))
    return { ...stage, stage, gateway, cache }
  }

  test('while it is away, cached parts are read and writes are taken, but a sync waits', async () => {
    const { clock, faults, cache } = await keptDoc()
    faults.isDown = true
    await clock.run(cache.write(DOC, { cause: UPDATE, put: partsOf(['c']) }))
    expect(await clock.run(contentsOf(cache, DOC))).toEqual({ a: 'a', b: 'b', c: 'c' })
    let isSynced = false
    const synced = cache.write(DOC, { cause: UPDATE, sync: true }).then(() => (isSynced = true))
    await clock.advance(20_000)
    expect(isSynced).toBe(false)
    faults.isDown = false
    await clock.run(synced)
  })

  test("another gateway's write shows after a refresh, and its `remove` takes nothing from the bucket", async () => {
    const { clock, stage, cache } = await keptDoc()
    const other = await clock.run(machine(stage).start())
    await clock.run(other.write(DOC, { cause: USE, put: [['a', labelled('new')]], sync: true }))
    await clock.run(other.remove(DOC))
    const told = []
    cache.on('foreign-write', ({ key }) => told.push(key))
    await clock.run(cache.archive.refresh())
    expect([told, await clock.run(contentsOf(cache, DOC))]).toEqual([[DOC], { a: 'new', b: 'b' }])
  })

  test.each(['running', 'stopped'])(
    'a doc that is erased elsewhere leaves no part of itself at a %s gateway',
    async (state) => {
      const { clock, stage, gateway, cache } = await keptDoc()
      await clock.run((await clock.run(machine(stage).start())).erase(DOC))
      const later = await clock.run(
        state === 'running' ? cache.archive.refresh().then(() => cache) : gateway.start(),
      )
      expect([await clock.run(contentsOf(later, DOC)), later.usedBytes]).toEqual([{}, 0])
    },
  )
})
