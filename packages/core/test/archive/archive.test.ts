import { describe, expect, test, vi } from 'vitest'
import { backUp, restore } from '../../src/archive/backup.ts'
import { createMemoryBucket } from '../../src/archive/memory-bucket.ts'
import { createStage, KIB, labelled, labelsIn, MIB } from './stage.ts'

const text = (bytes) => bytes && Buffer.from(bytes).toString()
const put = (label, length) => ({ put: [[label, labelled(label, length)]] })
const failure = (code, message = /./) =>
  expect.objectContaining({ code, message: expect.stringMatching(message) })

async function upload(archive, key, count) {
  for (let i = 0; i < count; i++) await archive.write(`staging:${key}`, put(`${key} ${i}`, 256 * KIB))
  await archive.promote(`staging:${key}`, key, put(`${key} manifest`))
}

describe.each([{ shared: true }, { shared: false }])('with shared: $shared', (options) => {
  test('a change shows at once, and outlasts its gateway once it has resolved', async () => {
    const { clock, open } = createStage(options)
    const archive = await open()
    archive.write('k', {
      put: [
        ['a', labelled('old')],
        ['b', labelled('b')],
        ['empty', new Uint8Array()],
      ],
    })
    const done = archive.write('k', { put: [['a', labelled('newer')]], delete: ['a', 'b'] })
    const expectState = async (it) => {
      expect(Object.fromEntries(it.parts('k'))).toEqual({ a: 7, empty: 0 })
      expect([[...it.keys()], it.sizeOf('k'), it.has('other')]).toEqual([
        ['k'],
        { bytes: 7, parts: 2 },
        false,
      ])
      expect(it.stats()).toMatchObject({ entries: 1, parts: 2, bytes: 7 })
      const parts = await clock.run(Promise.all(['a', 'b', 'empty'].map((part) => it.read('k', part))))
      expect(parts.map(text)).toEqual(['<newer>', undefined, ''])
    }
    await expectState(archive)
    await clock.run(done)
    await archive.close()
    await expectState(await open())
    await expect(archive.write('k', put('late'))).rejects.toEqual(failure('STOPPED'))
  })

  test('an upload is read while staged, goes up in few requests with little held, and leaves nothing if given up', async () => {
    const { clock, open, requests, store } = createStage(options)
    const archive = await open()
    let mostHeld = 0
    const stage = async (key, count) => {
      for (let i = 0; i < count; i++) {
        await archive.write(key, { put: [[`c${i}`, labelled(`${key.slice(8)} ${i}`, 256 * KIB)]] })
        mostHeld = Math.max(mostHeld, archive.stats().backlogBytes)
      }
    }
    await clock.run(stage('staging:kept', 260))
    expect(mostHeld).toBeLessThanOrEqual(40 * MIB)
    for (const i of [0, 259])
      expect(text(await clock.run(archive.read('staging:kept', `c${i}`)))).toMatch(`<kept ${i}>`)
    await clock.run(archive.promote('staging:kept', 'blob'))
    expect(requests.filter((it) => it.method === 'put')).toHaveLength(10)
    expect([archive.parts('staging:kept').size, archive.stats().backlogBytes]).toEqual([0, 0])

    const cold = await open()
    requests.length = 0
    for (let i = 0; i < 260; i++) {
      expect(text(await clock.run(cold.read('blob', `c${i}`))).slice(0, 20)).toMatch(`<kept ${i}>`)
      // Nothing is fetched ahead until the reader goes on into a second block.
      if (options.shared && (i === 15 || i === 16)) expect(requests).toHaveLength(i === 15 ? 1 : 6)
    }
    expect(requests).toHaveLength(options.shared ? 17 : 260)

    await clock.run(stage('staging:dropped', 70))
    await archive.remove('staging:dropped')
    await expect(archive.promote('staging:dropped', 'other')).rejects.toEqual(failure('NOT_FOUND'))
    await clock.run(archive.remove('blob'))
    await clock.advance(1000)
    expect(await store.list('data/')).toEqual([])
  })

  test('what is removed leaves the bucket within ten minutes, also if its gateway ends first', async () => {
    const { clock, open, store } = createStage(options)
    const archive = await open()
    await clock.advance(600_000)
    await clock.run(Promise.all(['a', 'b', 'c'].map((key) => archive.write(key, put(key, 500 * KIB)))))
    await clock.run(archive.remove('a'))
    await clock.advance(600_000)
    expect([...(await labelsIn(store))]).toEqual(['b', 'c'])
    await clock.run(archive.remove('b'))
    await archive.close()
    await open()
    await clock.advance(600_000)
    expect([...(await labelsIn(store))]).toEqual(['c'])
  })
})

test('the table lists in order, and gateways that write one record at once agree on the value that is picked', async () => {
  const { clock, open } = createStage()
  const pickRecord = (_, a, b) => (a.length > b.length ? a : b)
  const [one, two] = [await open({ pickRecord }), await open({ pickRecord })]
  const names = async (...args) => (await one.table.list(...args)).map(([name]) => name)
  one.table.write(['b/2', 'a/1', 'b/1', 'b/3'].map((name) => [name, labelled('the longer')]))
  expect(await names('b/')).toEqual(['b/1', 'b/2', 'b/3'])
  one.table.write([['b/2'], ['b/0', labelled('x')], ['b/4', labelled('x')], ['b/4']])
  expect([await names('b/', { after: 'b/0' }), await names('', { limit: 2 })]).toEqual([
    ['b/1', 'b/3'],
    ['a/1', 'b/0'],
  ])

  const heard = vi.fn()
  for (const name of ['foreign-write', 'foreign-records']) one.on(name, heard)
  await clock.run(
    Promise.all([one.flush(), two.table.write([['a/1', labelled('z')]]), two.write('k', put('k'))]),
  )
  await clock.run(Promise.all([one.refresh(), two.refresh()]))
  expect(heard.mock.calls.flat()).toEqual([{ key: 'k' }, { names: ['a/1'] }])
  for (const it of [one, two]) expect(text(await it.table.get('a/1'))).toBe('<the longer>')
})

test('200 busy logs cost under five requests a second and none when idle, and each is read cold in ten', async () => {
  const { clock, open, requests } = createStage()
  const archive = await open()
  const seconds = 100
  let slowestMs = 0
  for (let tick = 0; tick < seconds * 10; tick++) {
    const startMs = clock.elapsedMs()
    for (let i = 0; i < 20; i++) archive.write(`log ${(tick * 20 + i) % 200}`, put(`entry ${tick}`, 1500))
    archive.flush().then(() => {
      slowestMs = Math.max(slowestMs, clock.elapsedMs() - startMs)
    })
    await clock.advance(100)
  }
  expect(requests.length / seconds).toBeLessThan(5)
  expect(slowestMs).toBeLessThan(400)

  const cold = await open()
  for (const key of ['log 0', 'log 77', 'log 199']) {
    const before = cold.stats().requests
    expect(cold.parts(key).size).toBeGreaterThanOrEqual(seconds - 1)
    for (const part of cold.parts(key).keys())
      expect(text(await clock.run(cold.read(key, part)))).toMatch(`<${part}>`)
    expect(cold.stats().requests - before).toBeLessThanOrEqual(10)
  }
  await clock.advance(600_000)
  requests.length = 0
  await clock.advance(86_400_000)
  expect(requests).toEqual([])
})

test('while the bucket is away a write waits, too many are refused, and reads say why they fail', async () => {
  const { clock, open, faults } = createStage()
  await clock.run((await open()).write('old', put('old', 2 * MIB)))
  const archive = await open()
  const errors = vi.fn()
  archive.on('error', errors)
  faults.isDown = true
  const written = vi.fn()
  archive.write('new', put('new')).then(written)
  await clock.advance(60_000)
  expect([written.mock.calls, text(await archive.read('new', 'new'))]).toEqual([[], '<new>'])
  expect(errors).toHaveBeenCalledWith({ error: failure('STORAGE_FAILED', /503/) })
  await expect(clock.run(archive.read('old', 'old'))).rejects.toEqual(failure('STORAGE_FAILED'))
  await expect(open()).rejects.toEqual(failure('STORAGE_FAILED'))
  archive.write('large', { put: [['a', new Uint8Array(129 * MIB)]] })
  await expect(archive.write('more', put('more'))).rejects.toEqual(failure('RATE_LIMITED'))
  archive.remove('large')
  faults.isDown = false
  await clock.run(archive.flush())
  expect([...(await open()).keys()].sort()).toEqual(['new', 'old'])
})

test("another gateway's upload in progress is spared, and one that is too old to be safe is refused", async () => {
  const { clock, open } = createStage()
  const [one, two] = [await open(), await open()]
  for (const key of ['staging:a', 'staging:b']) await one.write(key, put('part', 8 * MIB))
  await clock.advance(3_600_000)
  await clock.run(two.purge())
  await clock.run(one.promote('staging:a', 'a'))
  expect(await clock.run(one.read('a', 'part'))).toHaveLength(8 * MIB)
  await clock.advance(86_400_000)
  await expect(one.promote('staging:b', 'b')).rejects.toEqual(failure('STORAGE_FAILED', /over a day/))
})

test('a gateway that starts while another compacts what it has just listed misses nothing', async () => {
  const { clock, open, bucket } = createStage()
  const other = await open()
  await clock.run(Promise.all(['kept', 'removed'].map((key) => other.write(key, put(key)))))
  await clock.run(other.remove('removed'))
  const list = vi.fn(bucket.list).mockImplementationOnce(async (prefix) => {
    const names = await bucket.list(prefix)
    await other.purge()
    return names
  })
  expect([...(await open({ bucket: { ...bucket, list } })).keys()]).toEqual(['kept'])
})

test('a damaged index, a newer format and a lost object are each named, and nothing is written', async () => {
  const { clock, open, store, requests } = createStage()
  await clock.run((await open()).write('k', put('k', 2 * MIB)))
  const [name] = await store.list('index/')
  const good = await store.get(name)
  await store.put('index/.DS_Store', [])
  requests.length = 0
  for (const [bad, words] of [
    [good.with(3, 2), /newer Seedmesh/],
    [good.with(50, 0), /is damaged/],
    [good.slice(0, 9), /is damaged/],
  ]) {
    await store.put(name, [bad])
    await expect(open()).rejects.toEqual(failure('STORAGE_FAILED', words))
  }
  await store.put(name, [good])
  await store.delete(await store.list('data/'))
  await expect(clock.run((await open()).read('k', 'k'))).rejects.toEqual(
    failure('STORAGE_FAILED', /has lost data\//),
  )
  expect(requests.filter(({ method }) => method === 'put' || method === 'delete')).toEqual([])
})

describe('a backup', () => {
  async function setUp() {
    const stage = createStage({ shared: false })
    const { clock, crypto, store } = stage
    const [archive, target] = [await stage.open(), createMemoryBucket()]
    await clock.run(upload(archive, 'first', 8))
    const restored = async () => {
      const bucket = createMemoryBucket()
      await restore(target, bucket, { clock, crypto })
      return [...(await stage.open({ bucket })).keys()].sort()
    }
    const run = (from = store, to = target) => clock.run(backUp(from, to, { clock, crypto }))
    return { ...stage, archive, target, run, restored }
  }

  test('copies only what is new, and drops what was erased', async () => {
    const { clock, archive, target, run, restored } = await setUp()
    expect((await run()).bytes).toBeGreaterThan(2 * MIB)
    expect(await run()).toEqual({ objects: 0, bytes: 0 })
    await clock.run(archive.write('second', put('second')))
    expect((await run()).bytes).toBeLessThan(KIB)
    expect(await restored()).toEqual(['first', 'second'])
    await clock.run(archive.remove('first').then(() => archive.purge()))
    await run()
    expect([[...(await labelsIn(target))], await restored()]).toEqual([['second'], ['second']])
  })

  test('that is cut short leaves the one before it whole', async () => {
    const { clock, archive, store, target, run, restored } = await setUp()
    await run()
    await clock.run(archive.remove('first').then(() => upload(archive, 'second', 8)))
    const failing = {
      ...target,
      put: (name, pieces) =>
        name.startsWith('snapshot/') ? Promise.reject(new Error('full')) : target.put(name, pieces),
    }
    await expect(run(store, failing)).rejects.toEqual(failure('STORAGE_FAILED', /full/))
    expect(await restored()).toEqual(['first'])
    await run()
    expect(await restored()).toEqual(['second'])
  })

  test('is not wiped out by a gateway that has lost its disk, and never replaces an archive', async () => {
    const { store, run, restored } = await setUp()
    await expect(restored()).rejects.toEqual(failure('NOT_FOUND'))
    await run()
    await expect(run(createMemoryBucket())).rejects.toEqual(failure('INVALID_ARGUMENT', /never had/))
    await expect(run(createMemoryBucket(), store)).rejects.toEqual(
      failure('INVALID_ARGUMENT', /holds an archive/),
    )
    expect(await restored()).toEqual(['first'])
  })
})
