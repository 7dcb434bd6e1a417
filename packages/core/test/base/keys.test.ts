import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { encodeKey, keyBytes, kindOf, parseAuthorText, parseKey } from '../../src/base/keys.ts'

const hash = fc.uint8Array({ minLength: 32, maxLength: 32 })
const zeros = new Uint8Array(32)
const invalid = (message = /./) =>
  expect.objectContaining({ code: 'INVALID_KEY', message: expect.stringMatching(message) })

describe('keys', () => {
  test('carry their kind and their bytes, and are safe in a URL', () => {
    const property = fc.property(fc.constantFrom('blob', 'doc'), hash, (kind, bytes) => {
      const key = parseKey(encodeKey(kind, bytes))
      expect([kindOf(key), keyBytes(key), encodeURIComponent(key)]).toEqual([kind, bytes, key])
    })
    fc.assert(property, { seed: 1 })
  })

  test('are read as people paste them', () => {
    const key = encodeKey('blob', zeros)
    for (const pasted of [` ${key}\r\n`, key.toUpperCase(), `${key}/`, `\ufeff${key}\u00a0`]) {
      expect(parseKey(pasted)).toBe(key)
    }
  })

  test('with any one character wrong, missing or swapped with the next are invalid', () => {
    const key = encodeKey(
      'blob',
      Uint8Array.from(zeros, (_, i) => i * 37),
    )
    const slips = new Set()
    for (let at = 0; at < key.length; at++) {
      const [head, tail] = [key.slice(0, at), key.slice(at + 1)]
      for (const typed of 'abcdefghijklmnopqrstuvwxyz0123456789') slips.add(head + typed + tail)
      slips.add(head + tail).add(head + tail.slice(0, 1) + key[at] + tail.slice(1))
    }
    slips.delete(key)
    expect(slips.size).toBeGreaterThan(2000)
    for (const slip of slips) expect(() => parseKey(slip), slip).toThrow(invalid())
  })

  test('of the wrong kind say which call to use', () => {
    expect(() => parseKey(encodeKey('doc', zeros), 'blob')).toThrow(invalid(/openDoc/))
    expect(() => parseKey(encodeKey('blob', zeros), 'doc')).toThrow(invalid(/get\(\)/))
    expect(() => parseKey('lobby', 'doc')).toThrow(invalid(/by name/))
    expect(() => parseKey(encodeKey('author', zeros))).toThrow(invalid(/names an author/))
    for (const other of [undefined, null, 7, {}, '']) expect(() => parseKey(other)).toThrow(invalid())
  })

  test('a secret pasted in the wrong place is not repeated in the error', () => {
    const secret = encodeKey('secret', zeros.with(31, 9))
    const withoutSecret = expect.objectContaining({ message: expect.not.stringContaining(secret.slice(12)) })
    expect(() => parseKey(secret)).toThrow(withoutSecret)
    expect(() => parseAuthorText(secret, 'author', 'writers')).toThrow(withoutSecret)
  })
})
