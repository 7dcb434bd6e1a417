import { decode, encode } from 'cborg'
import { expect, test } from 'vitest'
import { concat, utf8 } from '#core/base/bytes.ts'
import { encodeKey } from '#core/base/keys.ts'
import { createDescriptor, parseDescriptor } from '#core/live/model/descriptor.ts'
import { crypto, hash } from '../samples.ts'

const writeKey = new Uint8Array(32).fill(7)
const KINDS = [
  {},
  { writeKey },
  { kind: 'log' },
  { kind: 'log', maxEntries: 1 },
  { kind: 'log', compactable: true },
  { kind: 'log', maxEntries: 5, compactable: true, writeKey },
]

function parseMap(map) {
  const bytes = encode(map)
  return parseDescriptor(crypto, encodeKey('log', hash(concat([utf8('seedmesh/doc/2\0'), bytes]))), bytes)
}

test('each founding parameter gives another key, and is read back', () => {
  const all = ['', 'a', writeKey].flatMap((seed) =>
    KINDS.map((options) => createDescriptor(crypto, seed, 'anyone', options)),
  )
  expect(new Set(all.map((it) => it.key)).size).toBe(all.length)
  expect(all.slice(0, 3).map((it) => it.key.slice(0, 3))).toEqual(['s1d', 's1e', 's1l'])
  for (const it of all) expect(parseDescriptor(crypto, it.key, it.bytes)).toEqual(it)
})

test('a parameter at its default is left out, and may not be spelt out', () => {
  const { bytes } = createDescriptor(crypto, 'a', 'anyone', { kind: 'log', compactable: false })
  expect(decode(bytes)).toEqual({ kind: 'log', name: 'a' })
  expect(parseMap({ kind: 'log', name: 'a' })).toBeDefined()
  for (const odd of [{ compactable: false }, { maxEntries: 0 }, { kind: 'doc' }, { writeKey: 'x' }]) {
    expect(parseMap({ kind: 'log', name: 'a', ...odd })).toBeUndefined()
  }
})

test('an unknown parameter is refused as from a newer version', () => {
  expect(() => parseMap({ kind: 'log', name: 'a', editors: writeKey })).toThrow(/newer version/)
})
