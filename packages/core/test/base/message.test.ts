// The table codec beside protobufjs, for every message of every schema.
import fc from 'fast-check'
import protobuf from 'protobufjs'
import { expect, test } from 'vitest'
import { Fetch } from '#core/blobs/blobs.pb.ts'
import { Subscribed } from '#core/live/sync/docs.pb.ts'
import { MESSAGES } from '../fuzz/garbage.ts'

const SCALARS = {
  string: fc.string({ unit: 'binary' }),
  bytes: fc.uint8Array(),
  bool: fc.boolean(),
  uint32: fc.nat(2 ** 32 - 1),
  int32: fc.integer(),
  sfixed32: fc.integer(),
  uint64: fc.maxSafeNat(),
  double: fc.integer().map((it) => it / 8),
}

function arbitraryOf(type) {
  if (type instanceof protobuf.Enum) return fc.constantFrom(...Object.keys(type.values))
  const fields = type.fieldsArray.map((field) => {
    const one = SCALARS[field.type] ?? arbitraryOf(field.resolvedType)
    const maxLength = Math.min(3, field.options?.['(protons.options).limit'] ?? 3)
    return [field.name, field.repeated ? fc.array(one, { maxLength }) : one]
  })
  return fc.record(Object.fromEntries(fields))
}

const plain = (value) =>
  JSON.parse(JSON.stringify(value, (_, it) => (it instanceof Uint8Array ? [...it] : it)))

test('every message reads back as it was written, here and in protobufjs', () => {
  for (const { name, type, codec } of MESSAGES) {
    const roundTrip = (message) => {
      const bytes = Uint8Array.from(codec.encode(message))
      expect(plain(codec.decode(bytes)), name).toEqual(plain(message))
      const how = { longs: Number, enums: String, bytes: Array, defaults: true }
      expect(plain(type.toObject(type.decode(bytes), how)), name).toEqual(plain(message))
    }
    fc.assert(fc.property(arbitraryOf(type), roundTrip), { seed: 1, numRuns: 10 })
  }
})

test('defaults take no bytes, but an optional zero is kept', () => {
  expect(Fetch.encode({ key: '', scope: 'NETWORK', hops: 0 })).toHaveLength(0)
  expect(Fetch.decode(new Uint8Array())).toEqual({
    key: '',
    scope: 'NETWORK',
    hops: 0,
    repair: false,
    patient: false,
  })
  expect(Fetch.decode(Fetch.encode({ chunk: 0 })).chunk).toBe(0)
})

test('an unknown field is skipped, and an unknown enum value, a cut or too long a list is refused', () => {
  expect(Fetch.decode(Uint8Array.of(15 << 3, 1, 4 << 3, 2)).hops).toBe(2)
  expect(() => Fetch.decode(Uint8Array.of(3 << 3, 9))).toThrow('enum')
  expect(() => Fetch.decode(Fetch.encode({ key: 'abc' }).subarray(0, 3))).toThrow(RangeError)
  const withPeers = (count) => Subscribed.decode(Subscribed.encode({ peers: Array(count).fill('a') }))
  expect(withPeers(8).peers).toHaveLength(8)
  expect(() => withPeers(9)).toThrow(expect.objectContaining({ name: 'MaxLengthError' }))
})
