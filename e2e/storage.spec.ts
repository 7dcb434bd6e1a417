import { blobKey, docKey } from '../packages/core/test/cache/samples.ts'
import { storeSuite } from '../packages/core/test/cache/store-suite.ts'
import { bundleForBrowser } from './support/bundle.ts'
import { test as base, expect } from './support/fixtures.ts'

const [A, B, C] = [0, 1, 2].map(blobKey)
const DOC = docKey(0)
let script: string

const test = base.extend({
  /** A plain-HTTP page, so without Web Locks, with the entry's exports as globals. */
  tab: async ({ openPage, site }, use) => {
    script ??= `${await bundleForBrowser(new URL('./storage.entry.ts', import.meta.url))}
      Object.assign(self, Entry, ${JSON.stringify({ A, B, C, DOC })})`
    site.serve('/storage.js', script, { 'content-type': 'text/javascript' })
    site.serve('/storage', '<script src="/storage.js"></script>', { 'content-type': 'text/html' })
    await use((beside = undefined, origin = site.insecureUrl) =>
      openPage({ url: new URL('/storage', origin).href, context: beside?.context() }),
    )
  },
})

/** Opens `cache` in each page, on a `clock` that the test moves. */
async function start(budgetBytes, ...pages) {
  for (const page of pages) {
    await page.evaluate(async (budgetBytes) => {
      self.clock = manualClock()
      self.cache = await open(budgetBytes, clock)
    }, budgetBytes)
  }
}

const keysIn = (page) => page.evaluate(() => caughtUp(cache).then(() => keysOf(cache)))
const usedIn = (page) => page.evaluate(() => caughtUp(cache).then(() => cache.usedBytes))
const advance = (page, ms) => page.evaluate((ms) => clock.advance(ms) ?? caughtUp(cache), ms)

test('IndexedDB passes the suite of every store', async ({ tab }) => {
  const page = await tab()
  expect(await page.evaluate(() => [isSecureContext, 'locks' in navigator])).toEqual([false, false])
  for (const name of Object.keys(storeSuite({ durable: true, table: false }))) {
    await test.step(name, () => page.evaluate((name) => runSuiteCase(name), name))
  }
  expect(await page.evaluate(() => warnings)).toEqual([])
})

test('tabs that write at once stay within one budget, and agree', async ({ tab }) => {
  const first = await tab()
  const pages = [first, await tab(first), await tab(first)]
  await start(50_000, ...pages)
  const churn = async (tab) => {
    const author = await cache.records.getOrSet('author', filled(1, tab))
    let mostBytes = 0
    for (let n = 0; n < 30; n++) {
      await Promise.all([
        put(cache, blobKey(100 * tab + n), 3000 + 100 * n),
        cache.write(DOC, { cause: USE, put: [[`${n % 4}`, filled(10 * n + tab)]] }),
      ])
      if (n % 5 === 0) mostBytes = Math.max(mostBytes, (await audit(cache)).stored)
    }
    return { author: author[0], mostBytes }
  }
  const results = await Promise.all(pages.map((page, tab) => page.evaluate(churn, tab)))
  expect(new Set(results.map((it) => it.author)).size).toBe(1)
  expect(Math.max(...results.map((it) => it.mostBytes))).toBeLessThanOrEqual(50_000)
  const { charged, stored } = await first.evaluate(() => audit(cache))
  expect(stored).toBeGreaterThan(40_000)
  expect([charged, ...(await Promise.all(pages.map(usedIn)))]).toEqual(Array(4).fill(stored))
  for (const page of pages) expect(await keysIn(page)).toEqual(await keysIn(first))
})

test('a tab hears of what another adds, changes and evicts, and its uses count there', async ({ tab }) => {
  const writer = await tab()
  const reader = await tab(writer)
  await start(2500, writer, reader)
  await reader.evaluate(() => {
    self.heard = []
    for (const name of ['add', 'drop', 'foreign-write']) cache.on(name, (event) => heard.push([name, event]))
  })
  const heard = () => reader.evaluate(() => heard)
  await writer.evaluate(async () => {
    await put(cache, DOC, 1000)
    await put(cache, A, 1000)
    await cache.write(DOC, { cause: UPDATE, put: [['1', filled(1)]] })
  })
  await expect.poll(heard).toHaveLength(3)
  await reader.evaluate(() => cache.touch(DOC))
  await advance(reader, 2000)
  await writer.evaluate(() => put(cache, B, 1000).then(() => cache.remove(DOC)))
  await expect.poll(heard).toEqual([
    ['add', { key: DOC }],
    ['add', { key: A }],
    ['foreign-write', { key: DOC }],
    ['drop', { key: A, evicted: true }],
    ['add', { key: B }],
    ['drop', { key: DOC, evicted: false }],
  ])
})

test('a tab that missed every message catches up before it writes', async ({ tab }) => {
  const busy = await tab()
  const deaf = await tab(busy)
  await deaf.evaluate(() => delete self.BroadcastChannel)
  await start(3000, busy, deaf)
  await deaf.evaluate(() => put(cache, A, 1000))
  await busy.evaluate(async () => {
    for (let n = 100; n < 200; n++) await put(cache, blobKey(n), 1000)
  })
  const dropped = await deaf.evaluate(
    async () => (await Promise.all([nextEvent(cache, 'drop'), put(cache, B, 1000)]))[0],
  )
  expect(dropped).toEqual({ key: A, evicted: true })
  expect(await keysIn(deaf)).toEqual([blobKey(198), blobKey(199), B])
  expect(await deaf.evaluate(() => audit(cache))).toEqual({ charged: 3000, stored: 3000 })
})

test.describe("another tab's holds", () => {
  async function setUp(tab) {
    const holder = await tab()
    const other = await tab(holder)
    await start(3000, holder, other)
    await holder.evaluate(async () => {
      for (const key of [DOC, 'staging:1']) cache.protect(key)
      for (const key of [DOC, 'staging:1']) await put(cache, key, 1000)
    })
    return { holder, other }
  }

  test('last while it ticks once a minute, and lapse when it falls silent', async ({ tab }) => {
    const { holder, other } = await setUp(tab)
    for (let minute = 0; minute < 6; minute++) for (const page of [other, holder]) await advance(page, 60_000)
    await other.evaluate(() => put(cache, A, 1000).then(() => put(cache, B, 1000)))
    expect([await keysIn(other), await usedIn(other)]).toEqual([[B, DOC], 3000])

    await holder.evaluate(() => clock.timers.clear())
    for (let minute = 0; minute < 3; minute++) await advance(other, 60_000)
    expect(await other.evaluate(() => [cache.usedBytes, cache.capacityBytes])).toEqual([2000, 3000])
    // It was only frozen: its upload must fail, not go on with a gap.
    const resumed = () =>
      Promise.all([put(cache, 'staging:1', 1000), cache.promote('staging:1', C, { cause: USE })])
    expect(await holder.evaluate(resumed)).toEqual([false, false])
  })

  test('end at once when it is reloaded', async ({ tab }) => {
    const { holder, other } = await setUp(tab)
    expect(await usedIn(other)).toBe(2000)
    await holder.reload()
    await expect.poll(() => usedIn(other)).toBe(1000)
    expect(await other.evaluate(() => cache.capacityBytes)).toBe(3000)
  })
})

test('chunks that are replaced or removed leave nothing behind', async ({ tab }) => {
  const page = await tab()
  await start(10_000_000, page)
  const audits = await page.evaluate(async () => {
    const chunks = (seed) => [0, 1, 2].map((n) => [`c${n}`, filled(CHUNK, seed + n)])
    for (const seed of [0, 7]) await cache.write(A, { cause: USE, put: chunks(seed) })
    for (const [part, bytes] of chunks(7)) same(await cache.read(A, part), bytes)
    const replaced = await audit(cache)
    await cache.remove(A)
    return [replaced.stored - replaced.charged, await audit(cache)]
  })
  expect(audits).toEqual([0, { charged: 0, stored: 0 }])
})

test('works in a Web Worker, on the same budget as its page', async ({ tab }) => {
  const page = await tab()
  await start(2000, page)
  const durable = await page.evaluate(async () => {
    await put(cache, A, 1500)
    const source = `importScripts('${location.origin}/storage.js')
      open(2000).then((cache) => put(cache, B, 1500).then(() => postMessage(cache.durable)))`
    const worker = new Worker(URL.createObjectURL(new Blob([source])))
    const answer = new Promise((resolve) => worker.addEventListener('message', ({ data }) => resolve(data)))
    return (await Promise.all([answer, nextEvent(cache, 'add')]))[0]
  })
  expect([durable, await keysIn(page)]).toEqual([true, [B]])
})

test('the next call reopens a connection that the browser closed', async ({ tab }) => {
  const page = await tab()
  await page.evaluate(() => {
    const { transaction } = IDBDatabase.prototype
    IDBDatabase.prototype.transaction = function (...args) {
      self.connection = this
      return transaction.apply(this, args)
    }
  })
  await start(10_000, page)
  const afterClosing = await page.evaluate(async () => {
    await put(cache, A, 1000)
    connection.close()
    const read = await cache.read(A, 'm')
    connection.close()
    return [read.length > 0, await put(cache, B, 1000), cache.usedBytes]
  })
  expect(afterClosing).toEqual([true, true, 2000])

  // Clearing the site's data closes it by force, and empties it too.
  const devtools = await page.context().newCDPSession(page)
  await devtools.send('Storage.clearDataForOrigin', {
    origin: new URL(page.url()).origin,
    storageTypes: 'indexeddb',
  })
  expect(await page.evaluate(() => put(cache, C, 1000))).toBe(true)
  expect([await keysIn(page), await page.evaluate(() => audit(cache))]).toEqual([
    [C],
    { charged: 1000, stored: 1000 },
  ])
})

test('out of quota it evicts and goes on, or fails with its accounts right', async ({ tab }) => {
  const page = await tab()
  const devtools = await page.context().newCDPSession(page)
  await devtools.send('Storage.overrideQuotaForOrigin', {
    origin: new URL(page.url()).origin,
    quotaSize: 6_000_000,
  })
  await start(100_000_000, page)
  const result = await page.evaluate(async () => {
    const store = (n, length, flags) =>
      cache.write(blobKey(n), { cause: USE, put: [['m', noise(length)]], flags }).catch((error) => error.code)
    await store(0, CHUNK, { pinned: true })
    const small = []
    for (let n = 1; n <= 40; n++) small.push(await store(n, CHUNK))
    const before = keysOf(cache)
    const large = await store(99, 8_000_000)
    return { small, large, before, after: keysOf(cache), used: cache.usedBytes, ...(await audit(cache)) }
  })
  expect(result.small).toEqual(Array(40).fill(true))
  expect(result.before.length).toBeLessThan(24)
  expect(result.before.slice(-2)).toEqual([blobKey(40), blobKey(0)])
  expect(result).toMatchObject({
    large: 'STORAGE_FAILED',
    after: result.before,
    charged: result.used,
    stored: result.used,
  })
})

test('where IndexedDB will not open it runs in memory, and says so', async ({ tab, site }) => {
  // A sandboxed page is denied IndexedDB, as one in some private modes is.
  site.serve('/denied', '<script src="/storage.js"></script>', {
    'content-type': 'text/html',
    'content-security-policy': 'sandbox allow-scripts',
  })
  const page = await tab()
  await page.goto(new URL('/denied', page.url()).href)
  await start(2000, page)
  expect(await page.evaluate(async () => [cache.durable, await put(cache, A, 1000), warnings])).toEqual([
    false,
    true,
    [expect.stringContaining('IndexedDB will not open')],
  ])
})

test("a newer format, or another program's database, is refused untouched", async ({ tab }) => {
  const page = await tab()
  await start(2000, page)
  const messages = await page.evaluate(async () => {
    const failure = (work) => work.catch((error) => `${error.code}: ${error.message}`)
    const dump = (name) => raw((store) => [store.getAllKeys(), store.getAll()], name)
    await put(cache, A, 1000)
    await raw((store) => [store.put(4, 'format')])
    indexedDB.open('notes').onupgradeneeded = ({ target }) => {
      target.result.createObjectStore('notes').put('milk', 1)
    }
    const before = [await dump(), await dump('notes')]
    const failures = [
      await failure(open(0)),
      await failure(put(cache, B, 1000)),
      await failure(open(0, clock, 'notes')),
    ]
    same([await dump(), await dump('notes')], before)
    return failures
  })
  const newer = expect.stringMatching(/^STORAGE_FAILED: .* newer Seedmesh \(format 4/)
  expect(messages).toEqual([
    newer,
    newer,
    expect.stringMatching(/^STORAGE_FAILED: .*"notes" holds something else/),
  ])
})

test('damaged records cost only their own entries', async ({ tab }) => {
  const page = await tab()
  await start(10_000, page)
  const result = await page.evaluate(async () => {
    for (const key of [A, B]) await put(cache, key, 1000)
    await cache.close()
    await raw((store) => [['e', 0], 'head', ['h', 'tab'], ['j', 9]].map((key) => store.put('nonsense', key)))
    const again = await open(10_000)
    await put(again, C, 1000)
    return [keysOf(again), (await again.read(B, 'm')).length > 0, await audit(again)]
  })
  expect(result).toEqual([[B, C], true, { charged: 2000, stored: 2000 }])
})
