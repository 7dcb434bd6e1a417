import { posix, win32 } from 'node:path'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { encodeKey } from '../../src/base/keys.ts'
import { decodeIndex, encodeIndex } from '../../src/files/folder/index-format.ts'
import { decodeListing, encodeListing } from '../../src/files/folder/listing.ts'
import { faultInPaths } from '../../src/files/folder/paths.ts'
import { headOf } from '../../src/files/http.ts'
import { isMediaType } from '../../src/files/media-type.ts'

const [folder, key] = ['folder', 'blob'].map((kind) => encodeKey(kind, new Uint8Array(32)))
const path = fc.string({ unit: fc.constantFrom('a', 'C', '.', '..', '/', '\\', ':', '-'), maxLength: 5 })

test('paths that are accepted stay inside a directory on every system, and none is inside another', () => {
  const property = fc.property(fc.array(path, { maxLength: 4 }), (paths) => {
    if (faultInPaths(paths.sort().map((path) => ({ path })))) return
    for (const it of paths) {
      expect(posix.resolve('/out', it)).toBe(`/out/${it}`)
      expect(win32.resolve('D:\\out', it).startsWith('D:\\out\\'), it).toBe(true)
      expect(paths.filter((other) => `${other}/`.startsWith(`${it}/`))).toEqual([it])
    }
  })
  fc.assert(property, { seed: 1, numRuns: 3000 })
})

test('a damaged index is refused as INVALID_KEY, or else has only good paths', () => {
  const rows = ['a/b', 'a/c', 'd'].map((path, i) => ({
    path,
    type: 'a/b',
    size: 1,
    key,
    slice: { offset: i, length: 17, cipherKey: new Uint8Array(32).fill(i) },
  }))
  const good = encodeIndex({ sealed: 'packed', ...encodeListing(rows) })
  const decode = (bytes) => decodeListing(folder, decodeIndex(folder, bytes))
  expect(decode(good)).toEqual(rows)
  const at = fc.nat(good.length - 1)
  const property = fc.property(
    fc.array(fc.tuple(at, fc.nat(255)), { maxLength: 3 }),
    fc.option(at),
    (edits, cut) => {
      const bytes = edits.reduce((it, [at, byte]) => it.with(at, byte), good).subarray(0, cut ?? undefined)
      let outcome: unknown
      try {
        outcome = faultInPaths(decode(bytes))
      } catch (error) {
        outcome = error.code ?? error
      }
      expect([undefined, 'INVALID_KEY']).toContain(outcome)
    },
  )
  fc.assert(property, { seed: 1, numRuns: 2000 })
})

test('a media type may have any parameters, but can hide no second type and no header', () => {
  for (const type of [
    'video/webm;codecs=vp8,opus',
    'audio/ogg; codecs=opus',
    'video/mp4; codecs="avc1.42000a, mp4a.40.2"',
    'application/ld+json;profile="https://example.com/a#b"',
  ])
    expect(isMediaType(type), type).toBe(true)
  for (const type of [
    'a/b,text/html',
    'a/b;x=1,text/javascript',
    'a/b;x=", text/html',
    'a/b;\r\nx: y',
    'a/b;é',
  ])
    expect(isMediaType(type), type).toBe(false)
})

test("a download's name stays text in its header", () => {
  const disposition = (download) => headOf(0, { download }).headers['content-disposition']
  expect(disposition('a/é "x";\r\n\u202e\ud800\'.txt')).toBe(
    "attachment; filename*=UTF-8''a_%C3%A9%20%22x%22%3B____%27.txt",
  )
  const property = fc.property(fc.string({ unit: 'binary' }), (name) => {
    expect(disposition(name)).toMatch(/^attachment; filename\*=UTF-8''[\w%.!~-]*$/)
  })
  fc.assert(property, { seed: 1 })
})
