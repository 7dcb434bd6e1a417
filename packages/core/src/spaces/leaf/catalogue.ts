import type { Call } from '../../base/async/calls.ts'
import { utf8 } from '../../base/bytes.ts'
import { type DocKey, parseAppKey, type StorageKey } from '../../base/keys.ts'
import { awaitInitialSync } from '../../live/client/initial-sync.ts'
import { type DocCipher, valueContext } from '../../live/model/cipher.ts'
import { latestEntry } from '../../live/model/layers.ts'
import type { LwwMap } from '../../live/model/lww-map.ts'
import { type Entry, isDeleted, valueBytes } from '../../live/model/update.ts'
import { decodeValue, encodeValue, NO_BYTES } from '../../live/model/value-codec.ts'
import type { ActiveDoc } from '../../live/runtime/active-doc.ts'
import { MAP } from '../../live/runtime/kinds.ts'
import type { DocRegistry } from '../../live/runtime/registry.ts'
import { CachePriority } from '../../live/sync/protocol.ts'
import type { LeafSpace } from './leaf-space.ts'

/** It is no UTF-8, so no doc of an app has it. */
const RESERVED_NAME = Uint8Array.of(0xff)

/** What the catalogue says of one doc, log or file. */
export interface Label {
  /** As the app knows it: a file's carries its secret. */
  key: string
  name: string | undefined
}

/**
 * The names of what is in a space, and its files' keys. It is one more doc of the space, with a field for each
 * storage key. Writing to it fetches nothing, so it costs a member who never lists the space one small write.
 */
export class Catalogue {
  readonly key: DocKey
  readonly #doc: ActiveDoc<LwwMap>

  private constructor(doc: ActiveDoc<LwwMap>) {
    this.key = doc.key
    this.#doc = doc
  }

  /** Has the catalogue in memory, as it is stored here, until `work` ends. */
  static async use<T>(
    registry: DocRegistry,
    space: LeafSpace,
    work: (catalogue: Catalogue) => T | Promise<T>,
  ): Promise<T> {
    const { key, bytes } = space.descriptorOf(RESERVED_NAME, { kind: 'doc' })
    const doc = registry.open(key, MAP)
    const release = doc.retain({ open: true })
    try {
      await doc.replica.load()
      await doc.replica.setDescriptor(bytes)
      await doc.outbox.load()
      await doc.outbox.pageIn()
      // For its cipher. An ex-member is refused here, and can still read what it has.
      await doc.replica.policy.unlock(undefined).catch(() => {})
      return await work(new Catalogue(doc))
    } finally {
      release()
    }
  }

  /** Keeps it in step with the network until `work` ends. Offline, it is as it is stored. */
  async follow<T>(call: Call, work: () => Promise<T>): Promise<T> {
    const doc = this.#doc
    const release = doc.retain({ priority: CachePriority.use, follow: true })
    try {
      await awaitInitialSync(doc, call, doc.deps.cache.peek(doc.key) ? 'stored' : 'empty')
      return await work()
    } finally {
      release()
    }
  }

  onChange(fn: () => void): () => void {
    return this.#doc.events.on('change', fn)
  }

  labels(): Map<StorageKey, Label> {
    const { layers } = this.#doc.overlay
    const fields = new Set(layers.flatMap((it) => [...it.fields.keys()]))
    return new Map([...fields].flatMap((field) => this.#read(latestEntry(layers, field))))
  }

  /** Resolves when it is stored. With no label, the key is struck out. */
  async write(key: StorageKey, label?: Label): Promise<void> {
    const { batcher, deps } = this.#doc
    const field = this.#cipher.blind(utf8(key))
    const context = valueContext(field, deps.author.signer.publicKey)
    const value = label
      ? this.#cipher.seal('value', context, encodeValue([label.key, label.name ?? null]))
      : NO_BYTES
    await batcher.write({ changes: [{ field, name: utf8(field), value }] }, { pin: true, expiresInMs: 0 })
  }

  flush(call: Call): Promise<void> {
    return this.#doc.acks.flush(call)
  }

  get #cipher(): DocCipher {
    return this.#doc.replica.policy.cipher as DocCipher
  }

  /** Any writer may have written anything here. */
  #read(entry: Entry | undefined): [StorageKey, Label][] {
    if (!entry || isDeleted(entry)) return []
    try {
      const plain = this.#cipher.open(
        'value',
        valueContext(entry.field, entry.update.author),
        valueBytes(entry),
      )
      const [key, name] = decodeValue(plain ?? NO_BYTES) as [string, unknown]
      const label = { key, name: typeof name === 'string' ? name : undefined }
      const stored = parseAppKey(key).key
      return this.#cipher.blind(utf8(stored)) === entry.field ? [[stored, label]] : []
    } catch {
      return []
    }
  }
}
