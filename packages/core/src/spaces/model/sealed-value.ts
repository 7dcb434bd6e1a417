import { concat } from '../../base/bytes.ts'
import { isDeleted, type Update, valueBytes } from '../../live/model/update.ts'
import { GENERATION_ID_BYTES, idOf } from './entry.ts'

// A value in a space is the CBOR of [the generation's id, the value as an encrypted doc seals it].

/** An array of two, and the head of a byte string. */
const HEAD = Uint8Array.of(0x82, 0x40 + GENERATION_ID_BYTES)
const SEALED_AT = HEAD.length + GENERATION_ID_BYTES

export function withGeneration(id: Uint8Array, sealed: Uint8Array): Uint8Array {
  return concat([HEAD, id, sealed])
}

/** The empty id, which no generation has, if the value is not sealed. */
export function generationOf(value: Uint8Array): string {
  const isSealed = value[0] === HEAD[0] && value[1] === HEAD[1] && value.length > SEALED_AT
  return isSealed ? idOf(value.subarray(HEAD.length, SEALED_AT)) : ''
}

export function sealedIn(value: Uint8Array): Uint8Array {
  return value.subarray(SEALED_AT)
}

/** The generations under which an update is sealed. A deletion has none, nor has a snapshot's nameless coverage. */
export function generationsOf({ entries }: Update): string[] {
  const values = entries.filter((it) => !isDeleted(it) && it.field !== '')
  return [...new Set(values.map((it) => generationOf(valueBytes(it))))]
}
