import { expect } from 'vitest'
import { backUp, restore } from '../../src/archive/backup.ts'
import { openArchive } from '../../src/archive/index.ts'
import { createMemoryBucket } from '../../src/archive/memory-bucket.ts'
import { sleep } from '../../src/base/async/abort.ts'
import { createStage, KIB, labelled, labelsIn } from './stage.ts'

const KEYS = ['a', 'b', 'c', 'd', 'e', 'f']

/**
 * Three gateways write, replace, remove, upload, purge and crash on one faulty bucket, while it is backed up. Every
 * part and record has a name of its own, so what must be there follows from which calls resolved.
 */
export async function storm(seed, steps) {
  const { clock, chance, crypto, store, bucket, faults, requests, start, open } = createStage({ seed })
  /** By name: `{ key, length, isKept, isDeleted, replacements }`. A record has no key. */
  const written = new Map()
  const happened = new Set()
  const surprises = []
  const running = new Set()
  const run = (promise) => {
    const done = promise
      .catch((error) => ['STOPPED', 'NOT_FOUND'].includes(error.code) || surprises.push(error))
      .finally(() => running.delete(done))
    running.add(done)
  }
  const fresh = (key, length) => {
    const name = `p${written.size}`
    written.set(name, { key, length: labelled(name, length).length, replacements: [] })
    return [name, labelled(name, length)]
  }
  /** Call it in the turn of the change. */
  async function note(change, put, deleted) {
    for (const name of deleted) written.get(name).replacements.push(put.map(([it]) => it))
    await change
    for (const [name] of put) written.get(name).isKept = true
    for (const name of deleted) written.get(name).isDeleted = true
  }
  const some = (names) => [...names].filter(() => chance.random() < 0.15)
  const isRight = (name, bytes) => labelled(name, written.get(name).length).equals(bytes)

  const actions = {
    write(archive, key) {
      const put = [fresh(key, chance.random() < 0.1 ? 400 * KIB : chance.below(2000))]
      const deleted = some(archive.parts(key).keys())
      return note(archive.write(key, { put, delete: deleted }), put, deleted)
    },
    async record(archive) {
      const put = [fresh(undefined)]
      const deleted = some((await archive.table.list('')).map(([name]) => name))
      // A record that another gateway deletes in the turn since the listing is deleted all the same.
      return note(archive.table.write([...put, ...deleted.map((name) => [name])]), put, deleted)
    },
    async upload(archive, key) {
      const put = [fresh(key, 600 * KIB), fresh(key, 600 * KIB)]
      const staged = `staging:${written.size}`
      await archive.write(staged, { put })
      return note(archive.promote(staged, key), put, [])
    },
    remove(archive, key) {
      const deleted = [...archive.parts(key).keys()]
      return note(archive.remove(key), [], deleted)
    },
    async read(archive, key) {
      const [name] = chance.shuffled(archive.parts(key).keys())
      const bytes = name && (await archive.read(key, name))
      if (bytes) expect(isRight(name, bytes), name).toBe(true)
      else if (name) expect(written.get(name).replacements, name).not.toEqual([])
    },
    refresh: (archive) => archive.refresh(),
    purge: (archive) => archive.purge(),
  }
  const odds = { write: 50, record: 12, upload: 3, remove: 2, read: 15, refresh: 6, purge: 3 }
  const deck = Object.entries(odds).flatMap(([name, count]) => Array(count).fill(name))

  /** `then` is what had resolved when the archive's state was taken. */
  async function check(archive, then) {
    const held = new Map(await archive.table.list(''))
    const reads = KEYS.flatMap((key) =>
      [...archive.parts(key).keys()].map(async (name) => held.set(name, await archive.read(key, name))),
    )
    await clock.run(Promise.all(reads))
    // A change is all or nothing, so what is gone has been replaced by something that is there, or is itself gone.
    const isAccountedFor = (name) =>
      held.has(name) || written.get(name).replacements.some((put) => put.every(isAccountedFor))
    for (const [name, bytes] of held) expect(isRight(name, bytes), `${name} is damaged`).toBe(true)
    for (const [name, { isKept, isDeleted }] of then) {
      if (isKept) expect(isAccountedFor(name), `${name} is lost`).toBe(true)
      if (isDeleted) expect(held.has(name), `${name} is back`).toBe(false)
    }
    return held
  }
  const now = () => new Map(Array.from(written, ([name, it]) => [name, { ...it }]))

  const gateways = [await open(), await open(), await open()]
  const backup = { bucket: createMemoryBucket(), state: undefined, isRunning: false }
  faults.rate = 0.12
  for (let step = 0; step < steps; step++) {
    const at = chance.below(gateways.length)
    const archive = gateways[at]
    if (archive && chance.random() < 0.015) {
      run(actions[chance.pick(['write', 'upload', 'purge'])](archive, chance.pick(KEYS)))
      await clock.run(sleep(clock, chance.below(200)))
      if (archive.stats().backlogBytes > 0) happened.add('crash with a backlog')
      gateways[at] = undefined
      run(archive.close())
      run(start().then((it) => gateways.splice(at, 1, it)))
    } else if (!backup.isRunning && chance.random() < 0.02) {
      const then = now()
      backup.isRunning = true
      run(
        backUp(bucket, backup.bucket, { crypto, clock }).then(() =>
          Object.assign(backup, { state: then, isRunning: false }),
        ),
      )
    } else if (archive) run(actions[chance.pick(deck)](archive, chance.pick(KEYS)))
    await clock.run(sleep(clock, chance.below(250)))
  }
  faults.rate = 0
  await clock.until(() => running.size === 0)
  await clock.advance(30_000)
  expect(surprises).toEqual([])

  const held = await check(await open(), written)
  for (const archive of gateways) {
    await clock.run(archive.refresh())
    expect([...(await check(archive, written)).keys()].sort()).toEqual([...held.keys()].sort())
  }
  if (backup.state) {
    const restored = createMemoryBucket()
    await restore(backup.bucket, restored, { crypto, clock })
    await check(await openArchive({ bucket: restored, clock, crypto }), backup.state)
    happened.add('backup')
  }

  // What crashes left unlisted goes only with age.
  await clock.advance(4 * 86_400_000)
  await clock.run(gateways[0].purge())
  const parts = [...held.keys()].filter((name) => written.get(name).key)
  expect([...(await labelsIn(store))].sort()).toEqual(parts.sort())
  expect((await check(await open(), written)).size).toBe(held.size)
  const names = requests.filter((it) => it.method === 'put').map((it) => it.name)
  expect(new Set(names).size).toBe(names.length)
  return new Set([...happened, ...faults.kinds])
}
