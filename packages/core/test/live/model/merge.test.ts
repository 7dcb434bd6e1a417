import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { concat } from '#core/base/bytes.ts'
import { encodeKey } from '#core/base/keys.ts'
import { ALL, describeBuckets, itemsIn, reconcile } from '#core/base/reconcile.ts'
import { createDescriptor, parseDescriptor } from '#core/live/model/descriptor.ts'
import { MAX_FIELDS } from '#core/live/model/limits.ts'
import { LwwMap } from '#core/live/model/lww-map.ts'
import { newestFirst, signUpdate } from '#core/live/model/update.ts'
import { encodePatch } from '#core/live/model/value-codec.ts'
import {
  accepts,
  crypto,
  DESCRIPTOR,
  hash,
  pagesOf,
  parse,
  replicaOf,
  SIGNERS,
  signed,
  stateOf,
} from '../samples.ts'

const RUNS = { seed: 1, numRuns: 100 }
// Few names and few stamps, so that overwrites and ties are common.
const write = fc.record({
  patch: fc.dictionary(
    fc.constantFrom('a', 'b', 'c', 'd', 'e', '', '__proto__'),
    fc.option(fc.nat(3), { nil: undefined, freq: 3 }),
    { minKeys: 1 },
  ),
  stamp: fc.nat(4),
  author: fc.nat(1),
})
const writes = fc.array(write, { maxLength: 6 })
const sign = (list) => Promise.all(list.map((it) => signed(it.patch, it.stamp, SIGNERS[it.author])))
const join = (a, b) => replicaOf([...pagesOf(a), ...pagesOf(b)])
/** Everything about a replica that another peer could see. */
const face = (replica) => ({
  fingerprint: replica.fingerprint,
  pages: pagesOf(replica)
    .map((page) => Buffer.from(page).toString('hex'))
    .sort(),
})
const verifies = async (page, descriptor = DESCRIPTOR) => (await accepts(parse([page]), descriptor))[0]
const numbered = (count, value) =>
  Object.fromEntries(Array.from({ length: count }, (_, n) => [`f${n}`, value]))

describe('merging', () => {
  test('is commutative, associative and idempotent, deletions included', async () => {
    const property = fc.asyncProperty(writes, writes, writes, async (...lists) => {
      const [a, b, c] = (await Promise.all(lists.map(sign))).map(replicaOf)
      expect(face(join(a, b))).toEqual(face(join(b, a)))
      expect(face(join(join(a, b), c))).toEqual(face(join(a, join(b, c))))
      expect(face(join(a, a))).toEqual(face(a))
    })
    await fc.assert(property, RUNS)
  })

  test('keeps the latest write by clock, author and hash, and what is kept still verifies', async () => {
    const property = fc.asyncProperty(writes, async (list) => {
      const pages = await sign(list)
      const version = (index) => pages[index].subarray(0, 72)
      const expected = new Map()
      for (const index of [...list.keys()].sort((a, b) => Buffer.compare(version(a), version(b)))) {
        for (const [field, value] of Object.entries(list[index].patch)) {
          if (value === undefined) expected.delete(field)
          else expected.set(field, value)
        }
      }
      const replica = replicaOf(pages)
      expect(stateOf(replica)).toEqual(expected)
      for (const page of pagesOf(replica)) expect(await verifies(page)).toBe(true)
      expect(replica.encodedBytes).toBe(concat(pagesOf(replica)).length)
    })
    await fc.assert(property, RUNS)
  })

  test('never shows half of an update, wherever a catch-up is cut', async () => {
    const property = fc.asyncProperty(writes, async (list) => {
      const pages = await sign(list)
      const originals = new Map(parse(pages).map((update) => [update.id, update]))
      const reader = new LwwMap()
      for (const update of parse(pagesOf(replicaOf(pages))).sort(newestFirst)) {
        reader.merge([update])
        expect(reader.wouldChange(originals.get(update.id))).toBe(false)
      }
    })
    await fc.assert(property, RUNS)
  })

  test('changes nothing for an old write that is replayed', async () => {
    const [old, latest] = [await signed({ a: 1 }, 1), await signed({ a: undefined }, 2)]
    const replica = replicaOf([old, latest])
    expect(replica.merge(parse([old, latest])).updates).toEqual([])
    expect(stateOf(replica).size).toBe(0)
  })

  test('drops an overwritten value, and keeps a proof of logarithmic size', async () => {
    const { f0: _kept, ...others } = numbered(4096, 0)
    const replica = replicaOf([await signed(numbered(4096, 'secret'), 1), await signed(others, 2)])
    const [survivor] = pagesOf(replica)
    expect(survivor.length).toBeLessThan(136 + 12 * 34 + 20)
    expect(await verifies(survivor)).toBe(true)
  })

  test('settles an update that names a field twice the same way, whichever half comes first', async () => {
    const changes = [...encodePatch({ a: 1 }), ...encodePatch({ a: 2 })]
    const { bytes } = await signUpdate(hash, SIGNERS[0], DESCRIPTOR.key, 1, changes)
    const halves = [0, 1].map((index) => {
      const [update] = parse([bytes])
      update.entries[index].current = true
      return update.prune()
    })
    expect(face(replicaOf(halves))).toEqual(face(replicaOf([bytes])))
    expect(face(replicaOf(halves.reverse()))).toEqual(face(replicaOf([bytes])))
  })

  test('leaves out an update that passes the field limit, which counts deleted fields', async () => {
    const replica = replicaOf([await signed(numbered(MAX_FIELDS, undefined), 1)])
    expect(replica.merge(parse([await signed({ f1: 1, extra: 1 }, 2)]))).toMatchObject({
      limitExceeded: true,
    })
    expect(replica.merge(parse([await signed({ f2: 2 }, 3)]))).toMatchObject({ limitExceeded: false })
    expect(stateOf(replica)).toEqual(new Map([['f2', 2]]))
  })
})

describe('a write does not verify', () => {
  test('by an author who is not a writer', async () => {
    const descriptor = createDescriptor(crypto, 'closed', [encodeKey('author', SIGNERS[0].publicKey)])
    expect(await verifies(await signed({ a: 1 }, 1, SIGNERS[0], descriptor), descriptor)).toBe(true)
    expect(await verifies(await signed({ a: 1 }, 1, SIGNERS[1], descriptor), descriptor)).toBe(false)
  })

  test('in another doc', async () => {
    expect(await verifies(await signed({ a: 1 }, 1), createDescriptor(crypto, 'other', 'anyone'))).toBe(false)
  })

  test('with a value that no peer could read', async () => {
    const [change] = encodePatch({ a: 1 })
    const nested = new Uint8Array(500_000).fill(0x81)
    for (const value of [Uint8Array.of(0xff), Uint8Array.of(0xf7), Uint8Array.of(1, 1), nested]) {
      const { bytes } = await signUpdate(hash, SIGNERS[0], DESCRIPTOR.key, 1, [{ ...change, value }])
      expect(await verifies(bytes)).toBe(false)
    }
  })
})

test('a key depends on the name and the set of writers, and vouches for its descriptor', () => {
  const [ann, bob] = SIGNERS.map((it) => encodeKey('author', it.publicKey))
  const keyOf = (name, writers) => createDescriptor(crypto, name, writers).key
  expect(keyOf('a', [ann, bob])).toBe(keyOf('a', [bob, ann.toUpperCase(), bob]))
  expect(new Set([keyOf('a', [ann]), keyOf('a', [bob]), keyOf('a', 'anyone'), keyOf('', [ann])]).size).toBe(4)
  const descriptor = createDescriptor(crypto, 'a', [ann, bob])
  expect(parseDescriptor(crypto, descriptor.key, descriptor.bytes)).toEqual(descriptor)
  expect(parseDescriptor(crypto, descriptor.key, DESCRIPTOR.bytes)).toBeUndefined()
})

describe('comparing two copies', () => {
  async function converge(mine, theirs, deep = false) {
    let bytes = 0
    const { missingHere, missingThere } = await reconcile(mine.updates.values(), deep, async (buckets) => {
      const digests = describeBuckets(theirs.updates.values(), buckets, deep)
      bytes += 4 * buckets.length + digests.length
      return digests
    })
    const pulled = itemsIn(theirs.updates.values(), missingHere).map((it) => it.prune())
    mine.merge(parse(pulled))
    theirs.merge(parse(missingThere.filter((it) => it.liveEntries > 0).map((it) => it.prune())))
    return { bytes, pulled: pulled.length }
  }
  // Comparing does not look at signatures, and making thousands would be slow.
  const forger = { publicKey: SIGNERS[0].publicKey, sign: async () => new Uint8Array(64) }
  const singles = (count) =>
    Promise.all(Array.from({ length: count }, (_, n) => signed({ [n]: n }, n, forger)))

  test('makes them equal, whatever each lacks', async () => {
    const pages = await singles(700)
    const share = fc.record({ from: fc.nat(700), step: fc.integer({ min: 1, max: 40 }), own: writes })
    const property = fc.asyncProperty(share, share, async (...shares) => {
      const [a, b] = await Promise.all(
        shares.map(async ({ from, step, own }) =>
          replicaOf([...pages.filter((_, n) => n >= from || n % step === 0), ...(await sign(own))]),
        ),
      )
      const expected = { ...join(a, b).fingerprint }
      await converge(a, b)
      expect([a.fingerprint, b.fingerprint]).toEqual([expected, expected])
    })
    await fc.assert(property, { ...RUNS, numRuns: 12 })
  })

  test('costs a few hundred bytes for each update missed', async () => {
    const pages = await singles(5000)
    const cost = await converge(replicaOf(pages.slice(3)), replicaOf(pages))
    expect(cost.pulled).toBe(3)
    expect(cost.bytes).toBeLessThan(1500)
  })

  test('finds fields that a peer passed off as dropped', async () => {
    const whole = await signed({ a: 1, b: 2 }, 1)
    const [withheld] = pagesOf(replicaOf([whole, await signed({ b: 3 }, 2)]))
    const [misled, honest] = [replicaOf([withheld]), replicaOf([whole])]
    expect(misled.fingerprint.fieldDigest).not.toBe(honest.fingerprint.fieldDigest)
    await converge(misled, honest, true)
    expect(face(misled)).toEqual(face(honest))
    expect(itemsIn(misled.updates.values(), [ALL])).toHaveLength(1)
  })
})
