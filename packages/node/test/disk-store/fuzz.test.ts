import fc from 'fast-check'
import { expect, test } from 'vitest'
import { packRow } from '#core/cache/row.ts'
import { blobKey, docKey, filled, put, same, USE } from '../../../core/test/cache/samples.ts'
import { runs, SEED, TIMEOUT_MS } from '../../../core/test/fuzz/runs.ts'
import { decodeCount, decodePlace, decodeRow, encodePlace } from '../../src/disk-store/encoding.ts'
import { tempDir } from '../support/clean-up.ts'
import { openIn, withIndex } from './places.ts'

const LONG = { timeout: TIMEOUT_MS }
const field = fc.oneof(
  fc.nat(4),
  fc.nat(),
  fc.double(),
  fc.maxSafeInteger(),
  fc.constant(blobKey(1)),
  fc.jsonValue({ maxDepth: 1 }),
)

/** `valid` with one field changed, one character changed or its end cut off, or else any text. */
const damaged = (valid) =>
  fc.oneof(
    fc.tuple(fc.nat(6), field).map(([at, value]) => {
      const fields = JSON.parse(valid)
      return JSON.stringify(Array.isArray(fields) ? Object.assign(fields, { [at]: value }) : value)
    }),
    fc
      .tuple(fc.nat(valid.length), fc.constantFrom(...'019-e.,"[]\0é'))
      .map(([at, to]) => valid.slice(0, at) + to + valid.slice(at + 1)),
    fc.nat(valid.length).map((end) => valid.slice(0, end)),
    fc.string({ unit: 'binary' }),
  )

test('decoders give a sound record or none', LONG, () => {
  const texts = fc.oneof(
    damaged(`[1,"${blobKey(1)}",1000,1700000000000.5,1,0]`),
    damaged('[100,200,1]'),
    damaged('7'),
  )
  const property = fc.property(texts, (text) => {
    const row = decodeRow(1, text)
    if (row) {
      expect(packRow(row)).toEqual(JSON.parse(text))
      expect(row.id === 1 && row.bytes >= 512 && row.stamp + 1 / 1024 > row.stamp).toBe(true)
    }
    const place = decodePlace(text, 1000)
    if (place) expect(decodePlace(encodePlace(place), 1000)).toEqual(JSON.parse(JSON.stringify(place)))
    if (place?.offset !== undefined) expect(place.offset + place.length).toBeLessThanOrEqual(1000)
    expect(Number.isSafeInteger(decodeCount(text) ?? 0)).toBe(true)
  })
  fc.assert(property, { seed: SEED, numRuns: runs(1000) })
})

test('a damaged record in the index harms no other entry, and the store goes on', LONG, async () => {
  const directory = tempDir()
  const parts = [
    ['m', filled(10, 1)],
    ['c0', filled(70_000, 2)],
  ]
  const keys = [blobKey(0), blobKey(1), docKey(2)]
  const refill = async () => {
    const cache = await openIn(directory)
    for (const key of keys) await cache.write(key, { cause: USE, put: parts })
    await cache.close()
  }
  await refill()
  const sound = await withIndex(directory, (db) => db.iterator({ valueEncoding: 'view' }).all())
  // Those of the second entry, and the next id.
  const targets = sound.filter(([key]) => /^([efp]0{11}1|n$)/.test(key))
  const damage = fc
    .constantFrom(...targets)
    .chain(([key, value]) => fc.tuple(fc.constant(key), damaged(Buffer.from(value).toString())))

  const property = fc.asyncProperty(damage, async ([key, text]) => {
    await withIndex(directory, async (db) => {
      await db.clear()
      await db.batch(sound.map(([key, value]) => ({ type: 'put', key, value, valueEncoding: 'view' })))
      await db.put(key, text)
    })
    const cache = await openIn(directory)
    try {
      for (const [part] of parts) await cache.read(keys[1], part)
      await cache.write(keys[1], { cause: USE, put: parts })
      expect(await put(cache, blobKey(9), 100_000)).toBe(true)
      for (const key of [keys[0], keys[2]]) {
        for (const [part, bytes] of parts) same(await cache.read(key, part), bytes)
      }
      expect(cache.usedBytes).toBe([...cache.entries()].reduce((sum, entry) => sum + entry.bytes, 0))
    } finally {
      await cache.close()
    }
  })
  // No shrinking: a failure may have cost a body file, which is not put back.
  await fc.assert(property, { seed: SEED, numRuns: runs(30, 100), endOnFailure: true })
})
