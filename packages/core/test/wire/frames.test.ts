import fc from 'fast-check'
import { expect, test } from 'vitest'
import { concat, utf8 } from '../../src/base/bytes.ts'
import { RETRIES, retryOf, SeedmeshError, withRetry } from '../../src/base/errors.ts'
import { decodeError, encodeError, encodeHeader, FrameReader } from '../../src/wire/frames.ts'

test('frames come out whole however the stream is cut, and skipped ones leave no trace', () => {
  const frame = fc.record({
    id: fc.nat(2 ** 32 - 1),
    body: fc.uint8Array({ maxLength: 40 }),
    wanted: fc.boolean(),
  })
  const cuts = fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1 })
  const property = fc.property(fc.array(frame), cuts, (frames, cuts) => {
    const stream = concat(
      frames.flatMap(({ id, body, wanted }) => [
        encodeHeader({ id, type: 1, method: +wanted, length: body.length }),
        body,
      ]),
    )
    const read = []
    const reader = new FrameReader(({ id, method }) =>
      method ? (body) => read.push({ id, body, wanted: true }) : undefined,
    )
    for (let at = 0, i = 0; at < stream.length; at += cuts[i++ % cuts.length]) {
      reader.push(stream.subarray(at, at + cuts[i % cuts.length]))
    }
    expect(read).toEqual(frames.filter((it) => it.wanted))
  })
  fc.assert(property, { seed: 2, numRuns: 500 })
})

test("another peer's error cannot pose as our own state, or drive a terminal", () => {
  expect(decodeError(0, utf8('NOT_FOUND a\u001b[2Jb'))).toMatchObject({
    code: 'NOT_FOUND',
    message: 'a [2Jb',
  })
  for (const code of ['STOPPED', 'BUDGET_EXCEEDED', 'DIAL_SELF', 'FROM_THE_FUTURE']) {
    expect(decodeError(0, utf8(`${code} x`)).code).toBe('OFFLINE')
  }
})

test.for(RETRIES)('an error frame says "%s" of a retry, whatever its words', (retry) => {
  const error = withRetry(retry, new SeedmeshError('RATE_LIMITED', 'Too many are in flight.'))
  const { method, body } = encodeError(error)
  expect(retryOf(decodeError(method, concat(body)))).toBe(retry)
})
