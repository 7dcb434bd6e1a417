// Protocol Buffers, driven by tables. scripts/generate-messages.mjs writes a table for each message of a .proto file.
import { MaxLengthError, type Reader, reader, type Writer, writer } from 'protons-runtime'

/** Each is a method of protons' reader and of its writer. */
type Scalar = 'string' | 'bytes' | 'bool' | 'uint32' | 'int32' | 'sfixed32' | 'uint64Number' | 'double'

/** A scalar, the names of an enum by their numbers, or a nested message. */
type FieldType = Scalar | readonly string[] | Message<unknown>

/** `count` is `'optional'`, or the most that a repeated field may hold. Without it, an absent field has its default. */
type Field = readonly [id: number, name: string, type: FieldType, count?: 'optional' | number]

type Fields = Record<string, unknown>

export interface Message<T> {
  encode(message: Partial<T>): Uint8Array
  /** Throws if the bytes are malformed, and a `MaxLengthError` if a repeated field is over its limit. */
  decode(bytes: Uint8Array): T
  write(message: unknown, to: Writer): Writer
  read(from: Reader, end: number): T
}

const LENGTH_DELIMITED = 2
const WIRE_TYPES: Partial<Record<Scalar, number>> = { string: 2, bytes: 2, sfixed32: 5, double: 1 }
const NO_BYTES = new Uint8Array()
const DEFAULTS: Partial<Record<Scalar, unknown>> = { string: '', bool: false, bytes: NO_BYTES }

export function message<T>(table: readonly Field[]): Message<T> {
  const fields = table.map(([id, name, type, count]) => ({ id, name, count, ...accessorsOf(type) }))
  const byId = new Map(fields.map((field) => [field.id, field]))

  function write(message: unknown, to: Writer): Writer {
    for (const { id, name, count, wireType, fallback, put } of fields) {
      const given = (message as Fields)[name]
      if (given === undefined || given === null) continue
      const tag = id * 8 + wireType
      const isDefault = fallback === NO_BYTES ? (given as Uint8Array).length === 0 : given === fallback
      if (typeof count === 'number') for (const value of given as unknown[]) put(to.uint32(tag), value)
      else if (count || !isDefault) put(to.uint32(tag), given)
    }
    return to
  }

  function read(from: Reader, end: number): T {
    const message: Fields = {}
    for (const { name, count, fallback } of fields) {
      if (count !== 'optional') message[name] = count ? [] : fallback
    }
    while (from.pos < end) {
      const tag = from.uint32()
      const field = byId.get(tag >>> 3)
      if (!field) from.skipType(tag & 7)
      else if (typeof field.count !== 'number') message[field.name] = field.take(from)
      else if ((message[field.name] as unknown[]).push(field.take(from)) > field.count) {
        throw new MaxLengthError(`There are more than ${field.count} ${field.name}.`)
      }
    }
    return message as T
  }

  return {
    read,
    write,
    encode: (message) => write(message, writer()).finish(),
    decode: (bytes) => read(reader(bytes), bytes.length),
  }
}

interface Accessors {
  wireType: number
  fallback: unknown
  put(to: Writer, value: unknown): void
  take(from: Reader): unknown
}

function accessorsOf(type: FieldType): Accessors {
  if (typeof type === 'string') {
    return {
      wireType: WIRE_TYPES[type] ?? 0,
      fallback: DEFAULTS[type] ?? 0,
      put: (to, value) => to[type](value as never),
      take: (from) => from[type](),
    }
  }
  if ('read' in type) {
    return {
      wireType: LENGTH_DELIMITED,
      fallback: undefined,
      put: (to, value) => type.write(value, to.fork()).ldelim(),
      take: (from) => type.read(from, from.uint32() + from.pos),
    }
  }
  const known = (number: number): number => {
    if (type[number] === undefined) throw new Error('This is no value of the enum.')
    return number
  }
  return {
    wireType: 0,
    fallback: type[0],
    put: (to, value) => to.int32(known(type.indexOf(value as string))),
    take: (from) => type[known(from.int32())],
  }
}
