import { expect, test } from 'vitest'
import { utf8 } from '../../src/base/bytes.ts'

test('utf8 gives what TextEncoder gives, for short ASCII and for all else', () => {
  const texts = ['', 'field 1', ' ~', 'line\n', '\0', '\x7f', '\x80', 'café', '😀', '\ud800']
  for (const text of [...texts, 'x'.repeat(64), 'x'.repeat(65)]) {
    expect(utf8(text)).toEqual(new TextEncoder().encode(text))
  }
})
