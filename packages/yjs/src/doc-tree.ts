import * as Y from 'yjs'
import { callSafely } from '#core/base/callbacks.ts'
import type { Cancel } from '#core/base/clock.ts'
import { invalidArgument } from '#core/base/errors.ts'
import { type Part, type PartsByGuid, ROOT } from './entry-format.ts'
import { applyParts } from './merge.ts'

export interface DocTreeOwner {
  /** The origin of the transactions that the provider makes. */
  readonly origin: unknown
  /** All that is known of a doc. */
  partsOf(guid: string): Part[]
  /** `isNew` is false for content that came from elsewhere, such as another provider, and so may be in the log. */
  onUpdate(guid: string, update: Uint8Array, isNew: boolean): void
  onError(error: unknown): void
}

/**
 * A Y.Doc and its subdocuments: applies updates to those that are loaded, and reports the changes to any of them.
 * One guid may have several instances, at once or one after another.
 */
export class DocTree {
  /** Counts the transactions that were not the provider's. */
  edits = 0
  /** Counts the bytes of content that anyone has deleted. */
  deletedBytes = 0
  readonly root: Y.Doc
  readonly #owner: DocTreeOwner
  readonly #watched = new Map<Y.Doc, Cancel>()
  readonly #loaded = new Map<string, Set<Y.Doc>>()
  readonly #gcByGuid = new Map<string, boolean>()
  #hasStoredCopy = false
  #synced = false

  /** `start` must follow. */
  constructor(root: Y.Doc, owner: DocTreeOwner) {
    this.root = root
    this.#owner = owner
  }

  start(): void {
    this.#watch(ROOT, this.root, false)
    this.#load(ROOT, this.root)
  }

  /** Whether a doc is known to drop its deleted content. */
  isCollected(guid: string): boolean {
    return this.root.gc && this.#gcByGuid.get(guid) === true
  }

  apply(parts: PartsByGuid): void {
    for (const [guid, own] of parts) {
      for (const doc of [...(this.#loaded.get(guid) ?? [])]) this.#applyTo(guid, doc, own)
    }
  }

  /** Emits Yjs's own `load` and `sync` on the loaded docs, and on each that is loaded later. */
  announce(synced: boolean): void {
    this.#hasStoredCopy = true
    const changed = synced !== this.#synced
    this.#synced = synced
    for (const doc of [...this.#loaded.values()].flatMap((it) => [...it])) this.#announceTo(doc, changed)
  }

  destroy(): void {
    for (const unwatch of this.#watched.values()) unwatch()
  }

  /** `isNew` is of the content that the doc has already. */
  #watch(guid: string, doc: Y.Doc, isNew: boolean): void {
    if (this.#watched.has(doc)) return
    const { origin } = this.#owner
    const onStart = (): void => separateClientId(doc)
    const onChanged = (transaction: Y.Transaction): void => {
      if (doc.gc) this.deletedBytes += deletedBytes(transaction)
    }
    const onCleanedUp = (transaction: Y.Transaction): void => {
      // Yjs encodes a transaction only if someone listens, and for a snapshot that adds a quarter to applying it.
      if (transaction.origin === origin) doc.off('update', onUpdate)
      else doc.on('update', onUpdate)
      // Before the `subdocs` event, in which the app may already edit them.
      this.#watchSubdocs(transaction.subdocsAdded, transaction.local)
    }
    const onUpdate = (update: Uint8Array, _: unknown, __: Y.Doc, { local }: Y.Transaction): void => {
      this.edits++
      this.#share(guid, doc, update, local)
    }
    const onSubdocs = ({ added, loaded }: Record<'added' | 'loaded', Set<Y.Doc>>): void => {
      for (const subdoc of added) separateClientId(subdoc)
      for (const subdoc of loaded) this.#load(subdoc.guid, subdoc)
    }
    const listen = (how: 'on' | 'off'): void => {
      doc[how]('beforeTransaction', onStart)
      doc[how]('beforeObserverCalls', onChanged)
      doc[how]('afterTransactionCleanup', onCleanedUp)
      doc[how]('update', onUpdate)
      doc[how]('subdocs', onSubdocs)
      doc[how]('destroy', unwatch)
    }
    const unwatch = (): void => {
      listen('off')
      this.#watched.delete(doc)
      this.#loaded.get(guid)?.delete(doc)
      // Yjs leaves a blank instance in the place of each subdocument that it destroys.
      for (const subdoc of doc.subdocs) this.#watched.get(subdoc)?.()
    }
    this.#watched.set(doc, unwatch)
    this.#gcByGuid.set(guid, doc.gc)
    listen('on')
    if (doc.store.clients.size > 0 || doc.store.pendingStructs)
      this.#share(guid, doc, Y.encodeStateAsUpdate(doc), isNew)
    this.#watchSubdocs(doc.subdocs, isNew)
  }

  #watchSubdocs(subdocs: Set<Y.Doc>, isNew: boolean): void {
    for (const subdoc of subdocs) {
      if (subdoc.guid !== ROOT) this.#watch(subdoc.guid, subdoc, isNew)
      else this.#owner.onError(invalidArgument('A subdocument with an empty guid cannot be synced.'))
    }
  }

  #load(guid: string, doc: Y.Doc): void {
    const instances = this.#loaded.get(guid) ?? new Set()
    if (!this.#watched.has(doc) || instances.has(doc)) return
    this.#loaded.set(guid, instances.add(doc))
    for (const subdoc of doc.subdocs) if (subdoc.shouldLoad) this.#load(subdoc.guid, subdoc)
    if (guid !== ROOT) this.#applyTo(guid, doc, this.#owner.partsOf(guid))
    this.#announceTo(doc, this.#synced)
  }

  /** The guid's other instances get a change at once, also while the log is not open. */
  #share(guid: string, from: Y.Doc, update: Uint8Array, isNew: boolean): void {
    this.#owner.onUpdate(guid, update, isNew)
    for (const doc of this.#loaded.get(guid) ?? [])
      if (doc !== from) this.#applyTo(guid, doc, [[guid, 1, update]])
  }

  #applyTo(guid: string, doc: Y.Doc, parts: readonly Part[]): void {
    if (parts.length === 0) return
    const errors = applyParts(doc, parts, this.#owner.origin, () => this.#owner.partsOf(guid))
    if (errors.length === 0) return
    this.#owner.onError(
      new Error('A Yjs update could not be applied, and is left out.', { cause: errors[0] }),
    )
  }

  #announceTo(doc: Y.Doc, syncChanged: boolean): void {
    if (this.#hasStoredCopy && !doc.isLoaded) callSafely(() => doc.emit('load', [doc]), [])
    if (syncChanged) callSafely(() => doc.emit('sync', [this.#synced, doc]), [])
  }
}

/**
 * Yjs gives every instance of a subdocument its parent's client id. Two instances of one guid would then number
 * different edits alike, and replicas would differ for good.
 */
export function separateClientId(doc: Y.Doc): void {
  const parent = doc._item?.parent as Y.AbstractType<unknown> | undefined
  if (doc.clientID === parent?.doc?.clientID)
    doc.clientID = crypto.getRandomValues(new Uint32Array(1))[0] as number
}

/** Call it before Yjs collects what the transaction deleted. */
function deletedBytes(transaction: Y.Transaction): number {
  if (transaction.deleteSet.clients.size === 0) return 0
  const encoder = new Y.UpdateEncoderV1()
  Y.iterateDeletedStructs(transaction, transaction.deleteSet, (struct) => {
    if (struct instanceof Y.Item && !(struct.content instanceof Y.ContentDeleted))
      struct.content.write(encoder, 0)
  })
  return encoder.toUint8Array().length
}
