import { runInNewContext } from 'node:vm'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { MAX_NAME_BYTES, MAX_NESTING, MAX_VALUE_BYTES } from '#core/live/model/limits.ts'
import { decodeValue, encodePatch } from '#core/live/model/value-codec.ts'
import { replicaOf, signed, stateOf } from '../samples.ts'

const roundTrip = (value) => decodeValue(encodePatch({ value })[0].value)
const nested = (depth) => (depth === 0 ? 0 : [nested(depth - 1)])
const failure = (patch) => {
  try {
    encodePatch(patch)
  } catch (error) {
    return error
  }
}

test('any JSON value, with bytes anywhere in it, comes back as it was', () => {
  const property = fc.property(fc.json({ stringUnit: 'binary' }), fc.uint8Array(), (text, bytes) => {
    const value = [JSON.parse(text), { bytes }]
    expect(roundTrip(value)).toEqual(value)
  })
  fc.assert(property, { seed: 1, numRuns: 300 })
})

test('any name is only data, at the top and inside a value', async () => {
  const names = ['__proto__', 'constructor', 'toString', '', '\0', '\ufeffa', 'a', 'имя', '名前', '💥', '0']
  const patch = Object.fromEntries(names.map((name) => [name, { isBuffer: name }]))
  const state = stateOf(replicaOf([await signed({ ...patch, inner: patch }, 1)]))
  for (const name of names) {
    expect(state.get(name)).toEqual({ isBuffer: name })
    expect(Object.getOwnPropertyDescriptor(state.get('inner'), name).value).toEqual({ isBuffer: name })
  }
  expect(Object.getPrototypeOf(state.get('inner'))).toBe(Object.prototype)
})

test('equal values have equal bytes, and a decoded value is frozen at every depth', () => {
  expect(encodePatch({ v: { a: 1, b: 2, c: undefined } })).toEqual(encodePatch({ v: { b: 2, a: 1 } }))
  expect(() => roundTrip({ list: [{}] }).list[0].x++).toThrow(TypeError)
})

test("another realm's objects, and a Buffer, are taken as plain values", () => {
  expect(roundTrip(runInNewContext('({ a: [new Uint8Array(1)] })'))).toEqual({ a: [new Uint8Array(1)] })
  expect(roundTrip(Buffer.of(7))).toStrictEqual(Uint8Array.of(7))
})

const circular = {}
circular.self = circular

test.each([
  ['a function', () => {}],
  ['a symbol', Symbol('x')],
  ['a bigint', 1n],
  ['NaN', Number.NaN],
  ['Infinity', { deep: [Number.POSITIVE_INFINITY] }],
  ['a Date', new Date()],
  ['a Map', new Map()],
  ['a class instance', new (class Point {})()],
  ['another typed array', new Float32Array(1)],
  ['undefined in an array', [undefined]],
  ['half a surrogate pair', '💥'.slice(1)],
  ['a cycle', circular],
  ['too much nesting', nested(MAX_NESTING + 1)],
])('%s is INVALID_ARGUMENT, naming the field', (_, value) => {
  const error = failure({ fine: nested(MAX_NESTING), culprit: value })
  expect(error).toMatchObject({ code: 'INVALID_ARGUMENT', message: expect.stringContaining('"culprit"') })
})

test('a patch that is not a plain object is INVALID_ARGUMENT', () => {
  for (const patch of [null, undefined, 'a', [1], new Map([['a', 1]])]) {
    expect(failure(patch)).toMatchObject({ code: 'INVALID_ARGUMENT' })
  }
})

test('a name or a value past its limit is TOO_LARGE, also when shared references make it so', () => {
  let doubling = 'x'.repeat(1000)
  for (let depth = 0; depth < 60; depth++) doubling = [doubling, doubling]
  expect(failure({ ['n'.repeat(MAX_NAME_BYTES)]: new Uint8Array(MAX_VALUE_BYTES - 5) })).toBeUndefined()
  expect(failure({ ['n'.repeat(MAX_NAME_BYTES + 1)]: 1 })).toMatchObject({ code: 'TOO_LARGE' })
  expect(failure({ a: new Uint8Array(MAX_VALUE_BYTES) })).toMatchObject({ code: 'TOO_LARGE' })
  expect(failure({ a: doubling })).toMatchObject({ code: 'TOO_LARGE' })
})
