import { decode, encode } from 'cborg'
import { utf8 } from '../../base/bytes.ts'
import { invalidArgument, SeedmeshError } from '../../base/errors.ts'
import { formatSize } from '../../base/sizes.ts'
import type { DocValue } from '../api.ts'
import { MAX_NAME_BYTES, MAX_NESTING, MAX_VALUE_BYTES } from './limits.ts'

/** One field of a write. An empty value, which is no CBOR, deletes the field. */
export interface Change {
  readonly field: string
  readonly name: Uint8Array
  readonly value: Uint8Array
}

export const NO_BYTES: Uint8Array = new Uint8Array(0)

const STRICT = { strict: true, strictUtf8: true, allowIndefinite: false, rejectDuplicateMapKeys: true }
// UTF-8 cannot carry these, and would silently turn them into other text.
const LONE_SURROGATE = /\p{Cs}/u

/** Checks and encodes the argument of `update`, so that later changes to it do not matter. */
export function encodePatch(patch: unknown): Change[] {
  if (!isPlain(patch)) throw invalidArgument('update() takes a plain object, such as { title: "Hello" }.')
  return Object.entries(patch).map(([field, given]) => inField(field, () => encodeChange(field, given)))
}

export function encodeChange(field: string, given: unknown): Change {
  return { field, name: encodeName(field), value: given === undefined ? NO_BYTES : encodeValue(given) }
}

/** Runs a step of a write, and has its error name the field. */
export function inField<T>(field: string, step: () => T): T {
  try {
    return step()
  } catch (error) {
    if (!(error instanceof SeedmeshError)) throw error
    const shown = JSON.stringify(field.length > 80 ? `${field.slice(0, 80)}…` : field)
    throw new SeedmeshError(error.code, `The field ${shown} cannot be stored. ${error.message}`)
  }
}

export function encodeValue(given: unknown, maxBytes = MAX_VALUE_BYTES): Uint8Array {
  const value = encode(frozenCopy(given, maxBytes))
  if (value.length > maxBytes) throw valueTooLarge(maxBytes)
  return value
}

export function encodeName(text: string): Uint8Array {
  const name = utf8(wellFormed(text))
  if (name.length <= MAX_NAME_BYTES) return name
  throw new SeedmeshError('TOO_LARGE', `A name may have ${formatSize(MAX_NAME_BYTES)} at most.`)
}

/** Throws for anything that `encodePatch` would not have let through. */
export function decodeValue(bytes: Uint8Array, maxBytes = MAX_VALUE_BYTES): DocValue {
  return frozenCopy(decode(bytes, STRICT), maxBytes)
}

function frozenCopy(root: unknown, maxBytes: number): DocValue {
  // Counted on the way, or shared references that multiply would fill the memory before the size is known.
  let leastBytes = 0
  const copy = (value: unknown, depth: number): DocValue => {
    leastBytes +=
      1 + (typeof value === 'string' ? value.length : ArrayBuffer.isView(value) ? value.byteLength : 0)
    if (leastBytes > maxBytes) throw valueTooLarge(maxBytes)
    if (typeof value === 'string') return wellFormed(value)
    if (value === null || typeof value === 'boolean' || Number.isFinite(value)) return value as DocValue
    if (!Array.isArray(value) && !isPlain(value)) {
      const type =
        value instanceof Uint8Array ? 'Uint8Array' : Object.prototype.toString.call(value).slice(8, -1)
      if (type === 'Uint8Array') return value as Uint8Array
      const found = typeof value === 'number' ? value : (value?.constructor?.name ?? type)
      throw invalidArgument(`Use JSON values and Uint8Array, not ${found}.`)
    }
    if (depth === MAX_NESTING) throw invalidArgument(`It is circular, or nested over ${MAX_NESTING} deep.`)
    if (Array.isArray(value)) {
      const items: DocValue[] = []
      for (const item of value) items.push(copy(item, depth + 1))
      return Object.freeze(items)
    }
    // As in JSON, an undefined property is left out. fromEntries keeps "__proto__" as plain data.
    const present = Object.entries(value).filter(([, item]) => item !== undefined)
    return Object.freeze(
      Object.fromEntries(present.map(([name, item]) => [copy(name, depth), copy(item, depth + 1)])),
    )
  }
  return copy(root, 0)
}

/** Also true of another realm's objects, such as an iframe's. */
export function isPlain(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false
  const prototype = Object.getPrototypeOf(value)
  return prototype === null || Object.getPrototypeOf(prototype) === null
}

function wellFormed(text: string): string {
  if (LONE_SURROGATE.test(text)) throw invalidArgument('Text must not have half of a surrogate pair.')
  return text
}

export function valueTooLarge(maxBytes = MAX_VALUE_BYTES): SeedmeshError {
  const limit = formatSize(maxBytes)
  return new SeedmeshError('TOO_LARGE', `A value may have ${limit} at most: put() it, and store its key.`)
}
