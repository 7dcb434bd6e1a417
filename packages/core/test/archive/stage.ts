import { openArchive } from '../../src/archive/index.ts'
import { createMemoryBucket } from '../../src/archive/memory-bucket.ts'
import { sleep } from '../../src/base/async/abort.ts'
import { Chance } from '../sim/chance.ts'
import { FakeClock } from '../sim/clock.ts'
import { cheapCrypto } from '../sim/crypto.ts'

export const KIB = 1024
export const MIB = 1024 * KIB

/** Bytes that start with their label, so that a search of the bucket finds them. */
export const labelled = (label, length = 0) => Buffer.alloc(Math.max(length, label.length + 2), `<${label}>`)

/**
 * A bucket 30 ms away on a fake clock. With `faults.rate`, that share of requests fails before or after it has
 * acted, acts long after it has failed, or acts twice.
 */
export function createStage({ seed = 1, shared = true } = {}) {
  const [clock, chance] = [new FakeClock(seed), new Chance(seed)]
  const crypto = { ...cheapCrypto, randomBytes: (length) => chance.bytes(length) }
  const store = createMemoryBucket({ shared })
  const faults = { rate: 0, isDown: false, kinds: new Set() }
  const requests = []
  const request =
    (method) =>
    async (...args) => {
      requests.push({ method, name: args[0] })
      const act = () => store[method](...args)
      const fault = chance.random() < faults.rate && chance.pick(['before', 'after', 'late', 'twice', 'slow'])
      if (fault) faults.kinds.add(`${method} ${fault}`)
      await sleep(clock, fault === 'slow' ? chance.between(0, 5000) : 15)
      if (fault === 'late' || fault === 'twice') clock.after(chance.between(0, 20_000), act)
      if (faults.isDown || fault === 'before' || fault === 'late') throw new Error('503')
      const result = await act()
      await sleep(clock, 15)
      if (fault === 'after') throw new Error('cut')
      return result
    }
  const bucket = {
    shared,
    ...Object.fromEntries(['put', 'get', 'list', 'delete'].map((it) => [it, request(it)])),
  }
  const start = (options) => openArchive({ bucket, clock, crypto, ...options })
  return {
    clock,
    chance,
    crypto,
    store,
    bucket,
    faults,
    requests,
    start,
    open: (options) => clock.run(start(options)),
  }
}

/** The labels of all the parts whose bytes are anywhere in a bucket. */
export async function labelsIn(store) {
  const labels = new Set()
  for (const name of await store.list('')) {
    const text = Buffer.from(await store.get(name)).toString('latin1')
    for (const [, label] of text.matchAll(/<([\w ]+)>(?:<\1>){0,2000}/g)) labels.add(label)
  }
  return labels
}
