// What the disk store's tests need done in another process: node child.mjs ROLE DIRECTORY [ROUND]
import '#core/base/polyfills.ts'
import { rmSync, writeFileSync, writeSync } from 'node:fs'
import { join } from 'node:path'
import { parentPort } from 'node:worker_threads'
import { openArchive } from '#core/archive/index.ts'
import { systemClock } from '#core/base/clock.ts'
import { ArchivedCache } from '#core/cache/gateway/archived-cache.ts'
import { openCache } from '#core/cache/index.ts'
import { blobKey, CHUNK, docKey, filled, keysOf, noise, put, USE } from '../../../core/test/cache/samples.ts'
import { archiveDirectoryOf, openDirectoryBucket } from '../../src/buckets/directory.ts'
import { nodeCrypto } from '../../src/crypto.ts'
import { openDiskStore } from '../../src/disk-store/index.ts'

const [role, directory, round] = process.argv.slice(2)
const say = (value) =>
  parentPort ? parentPort.postMessage(value) : writeSync(1, `${JSON.stringify(value)}\n`)
const outcome = (work) => work.catch(({ code, message }) => ({ code, message }))
const open = async () =>
  openCache({ store: await openDiskStore(directory), budgetBytes: 2 ** 30, clock: systemClock })

const roles = {
  async open() {
    say(await outcome(open().then((cache) => cache.close().then(() => 'opened'))))
  },

  async hold() {
    const cache = await open()
    parentPort.on('message', () => cache.close())
    say('opened')
  },

  /** Permissions do not bind root. */
  async 'open-unprivileged'() {
    await import('classic-level')
    if (process.getuid() === 0) process.setuid(65534)
    await roles.open()
  },

  /** Uploads blobs of four chunks, three at a time, and names each that is synced, until it is killed. */
  async write() {
    const cache = await open()
    const upload = async (n) => {
      const staged = `staging:${n}`
      const release = cache.protect(staged)
      for (const c of [2, 0, 3, 1])
        await cache.write(staged, { cause: USE, put: [[`c${c}`, filled(CHUNK, n + c)]] })
      await cache.promote(staged, blobKey(n), { cause: USE, sync: true })
      release()
      say(n)
    }
    for (let n = 1000 * Number(round), end = n + 90; n < end; n += 3) {
      const done = [upload(n), upload(n + 1)]
      await Promise.race(done)
      done.push(upload(n + 2))
    }
  },

  /** On a small file system that is full of cached blobs, keeps half as much as it holds. */
  async keep() {
    const bucket = openDirectoryBucket(archiveDirectoryOf(directory))
    const inner = await open()
    const archive = await openArchive({ bucket, clock: systemClock, crypto: nodeCrypto })
    const cache = new ArchivedCache(inner, archive)
    for (let n = 0; n < 40; n++) await cache.write(blobKey(n), { cause: USE, put: [['m', noise(CHUNK)]] })
    const cachedBefore = cache.usedBytes
    for (let n = 0; n < 16; n++) {
      await cache.write(docKey(0), {
        cause: USE,
        put: [[`${n}`, noise(CHUNK)]],
        flags: { remote: true },
        sync: true,
      })
    }
    say({ kept: archive.sizeOf(docKey(0)).bytes, evicted: cachedBefore - cache.usedBytes })
    await Promise.all([archive.close(), cache.close()])
  },

  /** The directory is a small file system of its own. */
  async fill() {
    let cache = await open()
    const store = (n, pinned = true) =>
      outcome(
        cache.write(blobKey(n), { cause: USE, put: [['m', noise(CHUNK)]], flags: { pinned }, sync: true }),
      )
    const report = { stored: 0, cached: new Set() }
    // Twice what the disk holds.
    for (let n = 150; n < 214; n++) report.cached.add(await store(n, false))
    report.cached = [...report.cached]
    for (report.refusal = await store(0); report.refusal === true; )
      report.refusal = await store(++report.stored)
    // What is left of those is too little to be worth evicting.
    for (const { key, pinned } of [...cache.entries()]) if (!pinned) await cache.remove(key)
    report.charged = cache.usedBytes / cache.charge(CHUNK, 1)
    report.readWhenFull = (await cache.read(blobKey(0), 'm')).length
    await Promise.all([1, 2].map((n) => cache.remove(blobKey(n))))
    report.afterRemoving = await store(100)

    // Something else takes the last byte, so that even the index's log cannot grow.
    const parts = Array.from({ length: 500 }, (_, n) => [`${n}`, filled(10)])
    await cache.write(docKey(0), { cause: USE, put: parts, flags: { pinned: true }, sync: true })
    try {
      writeFileSync(join(directory, 'other'), new Uint8Array(2 ** 25))
    } catch (error) {
      report.filler = error.code
    }
    report.indexFailure = await outcome(cache.remove(docKey(0)))
    report.whileBroken = await outcome(put(cache, blobKey(101), 1000))
    report.readWhileBroken = (await cache.read(blobKey(0), 'm')).length
    rmSync(join(directory, 'other'))
    report.afterFreeing = await outcome(
      put(cache, blobKey(102), 1000, { flags: { pinned: true }, sync: true }),
    )

    const state = async () => [keysOf(cache), cache.usedBytes, (await cache.parts(docKey(0))).size]
    report.before = await state()
    await cache.close()
    cache = await open()
    report.after = await state()
    await cache.close()
    say(report)
  },
}

await roles[role]()
