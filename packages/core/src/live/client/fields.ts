import { concat, equalBytes, utf8, viewOf } from '../../base/bytes.ts'
import type { DocValue } from '../api.ts'
import { type DocCipher, valueContext } from '../model/cipher.ts'
import { latestEntry } from '../model/layers.ts'
import type { LwwMap } from '../model/lww-map.ts'
import { type Entry, isDeleted, readName, valueBytes } from '../model/update.ts'
import { type Change, decodeValue, NO_BYTES } from '../model/value-codec.ts'
import type { Overlay } from '../outbox/overlay.ts'

/**
 * A doc's fields under the app's names. Each handle decodes for itself, so that bytes which the app changes
 * in one do not change in another.
 */
export interface Fields {
  /** Every name that has a value, and perhaps others. */
  names(): Iterable<string>
  get(name: string): DocValue | undefined
  /** The write that gave a field its value, if it has one. */
  entryOf(name: string): Entry | undefined
  /** The replica's name for one of the app's. */
  storedName(name: string): string
  /** Takes the replica's names of the fields that changed, and returns the app's. */
  refresh(fields: Iterable<string>): string[]
  /** The name and the value that an entry was written with. Nothing, if that cannot be told. */
  decode(entry: Entry): [string, DocValue | undefined][]
  /** Turns one of the app's changes into what the replica stores. */
  toStored(change: Change, author: Uint8Array): Change
}

export class PlainFields implements Fields {
  readonly #overlay: Overlay<LwwMap>
  readonly #values = new Map<string, DocValue>()

  constructor(overlay: Overlay<LwwMap>) {
    this.#overlay = overlay
  }

  names(): string[] {
    return fieldsIn(this.#overlay)
  }

  get(name: string): DocValue | undefined {
    let value = this.#values.get(name)
    const entry = value === undefined && this.entryOf(name)
    if (entry) {
      value = decodeValue(valueBytes(entry))
      this.#values.set(name, value)
    }
    return value
  }

  entryOf(name: string): Entry | undefined {
    const entry = latestEntry(this.#overlay.layers, name)
    return entry && !isDeleted(entry) ? entry : undefined
  }

  storedName(name: string): string {
    return name
  }

  refresh(fields: Iterable<string>): string[] {
    for (const field of fields) this.#values.delete(field)
    return [...fields]
  }

  decode(entry: Entry): [string, DocValue | undefined][] {
    return [[entry.field, isDeleted(entry) ? undefined : decodeValue(valueBytes(entry))]]
  }

  toStored(change: Change): Change {
    return change
  }
}

interface Unsealed {
  /** The blinded name. */
  field: string
  name: string
  plain: Uint8Array
  value: DocValue
}

/**
 * The fields of an encrypted doc. What is sealed is the name's length (2), the name and the value in CBOR,
 * since a blinded name cannot be turned back. Each value is opened as it comes, to learn whose change it is.
 */
export class SealedFields implements Fields {
  readonly #byName = new Map<string, Unsealed | undefined>()
  readonly #byField = new Map<string, Unsealed>()
  readonly #overlay: Overlay<LwwMap>
  readonly #cipher: DocCipher
  readonly #onUnreadable: () => void

  constructor(overlay: Overlay<LwwMap>, cipher: DocCipher, onUnreadable: () => void) {
    this.#overlay = overlay
    this.#cipher = cipher
    this.#onUnreadable = onUnreadable
    this.refresh(fieldsIn(overlay))
  }

  names(): Iterable<string> {
    return this.#byName.keys()
  }

  get(name: string): DocValue | undefined {
    return this.#byName.get(name)?.value
  }

  entryOf(name: string): Entry | undefined {
    const unsealed = this.#byName.get(name)
    return unsealed && latestEntry(this.#overlay.layers, unsealed.field)
  }

  storedName(name: string): string {
    return this.#byName.get(name)?.field ?? this.#cipher.blind(utf8(name))
  }

  refresh(fields: Iterable<string>): string[] {
    const changed: string[] = []
    for (const field of fields) {
      const before = this.#byField.get(field)
      const after = this.#unseal(latestEntry(this.#overlay.layers, field))
      const name = (after ?? before)?.name
      // The same value, sealed again, has other bytes, but is no change.
      if (name === undefined || (before && after && equalBytes(before.plain, after.plain))) continue
      if (after) this.#byField.set(field, after)
      else this.#byField.delete(field)
      this.#byName.set(name, after)
      changed.push(name)
    }
    return changed
  }

  /** A deletion carries only the blinded name, which is known again once the value under it shows. */
  decode(entry: Entry): [string, DocValue | undefined][] {
    const unsealed = this.#unseal(entry)
    const name = (unsealed ?? this.#byField.get(entry.field))?.name
    return name === undefined ? [] : [[name, unsealed?.value]]
  }

  toStored({ name, value }: Change, author: Uint8Array): Change {
    const field = this.#cipher.blind(name)
    if (value.length === 0) return { field, name: utf8(field), value: NO_BYTES }
    const plain = concat([Uint8Array.of(name.length >> 8, name.length), name, value])
    return { field, name: utf8(field), value: this.#cipher.seal('value', valueContext(field, author), plain) }
  }

  /** Undefined for a field that is deleted, or whose value was not sealed for it and its author. */
  #unseal(entry: Entry | undefined): Unsealed | undefined {
    if (!entry || isDeleted(entry)) return undefined
    const { field } = entry
    try {
      const context = valueContext(field, entry.update.author)
      const plain = this.#cipher.open('value', context, valueBytes(entry)) ?? NO_BYTES
      const valueAt = 2 + viewOf(plain).getUint16(0)
      const name = plain.subarray(2, valueAt)
      // Or two fields could claim one name, and replicas would disagree on which of them has it.
      if (this.#cipher.blind(name) === field) {
        return { field, name: readName(name), plain, value: decodeValue(plain.subarray(valueAt)) }
      }
    } catch {}
    this.#onUnreadable()
    return undefined
  }
}

function fieldsIn({ layers }: Overlay<LwwMap>): string[] {
  return layers.flatMap((it) => [...it.fields.keys()])
}
