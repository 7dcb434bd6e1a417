import { firstIndex } from '../../base/binary-search.ts'
import { encodeKey } from '../../base/keys.ts'
import { LruMap } from '../../base/lru-map.ts'
import type { DocValue } from '../api.ts'
import type { LogChange, LogEntry } from '../log-api.ts'
import { type DocCipher, valueContext } from '../model/cipher.ts'
import { recordsBetween, visibleRecord } from '../model/layers.ts'
import { MAX_SNAPSHOT_BYTES } from '../model/limits.ts'
import type { LogList } from '../model/log-list.ts'
import { firstIdAt, isVisible, type LogRecord } from '../model/log-record.ts'
import { valueBytes } from '../model/update.ts'
import { decodeValue, NO_BYTES } from '../model/value-codec.ts'
import { END_OF_TIME } from '../model/window.ts'
import type { Overlay } from '../outbox/overlay.ts'
import { share } from './share.ts'

/** Sorts after every id. */
export const AFTER_ALL = firstIdAt(END_OF_TIME)

/**
 * The entries of a log that one handle shows: the visible ones from an id on, decoded, oldest first. It may let
 * go of the oldest, and still tells of every change from that id on.
 */
export class LogView {
  readonly #overlay: Overlay<LogList>
  readonly #cipher: DocCipher | undefined
  readonly #onUnreadable: () => void
  /** What the app is shown of a value, or nothing if it is hidden. */
  readonly #admit: (stored: DocValue) => { value: DocValue } | undefined
  /** Spelling an author's id costs more than the rest of an entry. */
  readonly #authors = new LruMap<string, string>(256)
  #entries: LogEntry[] = []
  #snapshot: readonly LogEntry[] | undefined
  #from = AFTER_ALL
  #heldFrom = AFTER_ALL

  constructor(
    overlay: Overlay<LogList>,
    cipher: DocCipher | undefined,
    onUnreadable: () => void,
    admit: (stored: DocValue) => { value: DocValue } | undefined,
  ) {
    this.#admit = admit
    this.#overlay = overlay
    this.#cipher = cipher
    this.#onUnreadable = onUnreadable
  }

  /** Where the view begins. The empty id is the start of the log. */
  get from(): string {
    return this.#from
  }

  /** Where `entries` begins. It is `from`, until `trim` lets go of some. */
  get heldFrom(): string {
    return this.#heldFrom
  }

  /** Its identity changes only when its content does. */
  get entries(): readonly LogEntry[] {
    this.#snapshot ??= Object.freeze(this.#entries.slice())
    return this.#snapshot
  }

  /** What a snapshot replaces: the records of the entries shown, and the tombstones among them. */
  records(): LogRecord[] {
    const shown = new Set(this.#entries.map((it) => it.id))
    const { layers } = this.#overlay
    const records = recordsBetween(layers, this.#heldFrom, AFTER_ALL)
    return records.filter((it) => shown.has(it.id) || !visibleRecord(layers, it.id))
  }

  /** Has the view begin at another id. All records from there on must be loaded. */
  moveTo(from: string): LogChange {
    const older = recordsBetween(this.#overlay.layers, from, this.#heldFrom)
    const added = this.#show(older.map((it) => it.id))
    const removed = this.#entries.splice(0, this.#indexOf(from)).map((it) => it.id)
    this.#entries = added.concat(this.#entries)
    this.#from = from
    this.#heldFrom = from
    return this.#changed(added, removed)
  }

  /** Takes in the records that have come, gone or changed. */
  refresh(given: ReadonlySet<string>): LogChange {
    const changed = [...given].filter((id) => id >= this.#from && !this.#isResealed(id)).sort()
    const ids = new Set(changed)
    const start = this.#indexOf(changed[0] ?? AFTER_ALL)
    const added = this.#show(changed)
    // Only the entries from the first change on are touched, and changes are nearly always at the end.
    const tail = this.#entries.splice(start)
    const next = tail.filter((it) => !ids.has(it.id)).concat(added.filter((it) => it.id >= this.#heldFrom))
    for (const entry of next.sort((a, b) => (a.id < b.id ? -1 : 1))) this.#entries.push(entry)
    const came = new Set(added.map((it) => it.id))
    const removedUnheld = changed.filter((id) => id < this.#heldFrom && !came.has(id))
    return this.#changed(added, removedUnheld.concat(tail.map((it) => it.id).filter((id) => ids.has(id))))
  }

  /** Returns those of these entries that were pending, and no longer are. */
  settle(ids: readonly string[]): readonly LogEntry[] {
    const { layers } = this.#overlay
    const settled: LogEntry[] = []
    for (const id of [...ids].sort()) {
      const at = this.#indexOf(id)
      const entry = this.#entries[at]
      const record = entry?.id === id && entry.pending && visibleRecord(layers, id)
      if (!record || this.#overlay.isPending(record.update)) continue
      this.#entries[at] = Object.freeze({ ...entry, pending: false })
      settled.push(this.#entries[at])
    }
    if (settled.length > 0) this.#snapshot = undefined
    return Object.freeze(settled)
  }

  /** Once it has twice `count` entries, lets go of all but the newest `count`. Returns whether it did. */
  trim(count: number): boolean {
    if (this.#entries.length < 2 * count) return false
    this.#entries = this.#entries.slice(-count)
    this.#heldFrom = (this.#entries[0] as LogEntry).id
    this.#snapshot = undefined
    return true
  }

  #changed(added: LogEntry[], removed: string[]): LogChange {
    if (added.length + removed.length > 0) this.#snapshot = undefined
    return Object.freeze({ added: Object.freeze(added), removed: Object.freeze(removed) })
  }

  /** The same value, sealed again, has other bytes, but is no change. */
  #isResealed(id: string): boolean {
    const shown = this.#cipher && this.#entries[this.#indexOf(id)]
    const [now] = shown?.id === id ? this.#show([id]) : []
    if (!shown || !now) return false
    return share(shown.value, now.value) === shown.value
  }

  #indexOf(id: string): number {
    return firstIndex(this.#entries, (it) => it.id >= id)
  }

  #show(ids: readonly string[]): LogEntry[] {
    const { layers } = this.#overlay
    return ids.flatMap((id) => this.decode(visibleRecord(layers, id)) ?? [])
  }

  decode(record: LogRecord | undefined): LogEntry | undefined {
    if (!record || !isVisible(record)) return undefined
    const { id, leaf, update } = record
    const publicKey = String.fromCharCode(...update.author)
    const author = this.#authors.get(publicKey) ?? encodeKey('author', update.author)
    this.#authors.set(publicKey, author)
    try {
      const stored = valueBytes(leaf)
      const bytes = this.#cipher
        ? this.#cipher.open('value', valueContext(leaf.field, update.author), stored)
        : stored
      const admitted = this.#admit(decodeValue(bytes ?? NO_BYTES, MAX_SNAPSHOT_BYTES))
      if (!admitted) return undefined
      return Object.freeze({
        id,
        author,
        time: update.timeMs,
        value: admitted.value,
        pending: this.#overlay.isPending(update),
      })
    } catch {
      this.#onUnreadable()
      return undefined
    }
  }
}
