import * as Y from 'yjs'
import { applyPart, type Part, partOf, ROOT } from './entry-format.ts'

export interface DocTreeOwner {
  /** The origin of the transactions that the provider makes. */
  readonly origin: unknown
  /** All that the log has, or undefined while it is not open. */
  storedParts(): Part[] | undefined
  /** There is something for `takeChanges`. */
  onLocalChange(): void
  onError(error: unknown): void
}

/** A Y.Doc and its loaded subdocuments: applies the log's updates to them, and gathers those made here. */
export class DocTree {
  /** Counts the transactions that were not the provider's. */
  edits = 0
  readonly #root: Y.Doc
  readonly #owner: DocTreeOwner
  readonly #docs = new Map<string, { doc: Y.Doc; detach(): void }>()
  /** Updates that are not in the log, by guid. */
  #changes = new Map<string, Uint8Array[]>()

  constructor(root: Y.Doc, owner: DocTreeOwner) {
    this.#root = root
    this.#owner = owner
    this.#attach(ROOT, root)
  }

  get hasChanges(): boolean {
    return this.#changes.size > 0
  }

  get docs(): Y.Doc[] {
    return [...this.#docs.values()].map((it) => it.doc)
  }

  peekChanges(): Part[] {
    return [...this.#changes].map(([guid, updates]) => partOf(guid, updates))
  }

  takeChanges(): Part[] {
    const parts = this.peekChanges()
    this.#changes = new Map()
    return parts
  }

  /** Takes back changes that could not be stored. */
  putBack(parts: readonly Part[]): void {
    for (const [guid, encoding, bytes] of parts) {
      this.#addChange(guid, encoding === 1 ? bytes : Y.convertUpdateFormatV2ToV1(bytes))
    }
  }

  /** The log has opened. Of the changes so far, only what it lacks is kept: they may be a whole stored copy. */
  load(parts: readonly Part[]): void {
    for (const guid of [...this.#changes.keys()]) this.#dropKnownChanges(guid, parts)
    this.apply(parts)
  }

  /** An update that fails is reported, and stops no other. */
  apply(parts: readonly Part[]): void {
    for (const [guid, own] of groupByGuid(parts)) {
      const doc = this.#docs.get(guid)?.doc
      if (!doc) continue
      const errors = applyEach(doc, own, this.#owner.origin)
      if (errors.length === 0) continue
      // Yjs keeps updates that wait for an earlier one in one lump, and loses the lump if any of it fails.
      applyEach(doc, groupByGuid(this.#owner.storedParts() ?? []).get(guid) ?? [], this.#owner.origin)
      this.#owner.onError(
        new Error('A Yjs update could not be applied, and is left out.', { cause: errors[0] }),
      )
    }
  }

  /** The whole state of every doc, including the subdocuments in `stored` that are not loaded here. */
  snapshot(stored: readonly Part[]): Part[] {
    return [...groupByGuid(stored)].map(([guid, own]) => {
      const doc = this.#docs.get(guid)?.doc ?? this.#scratchDoc(own)
      return [guid, 2, Y.encodeStateAsUpdateV2(doc)]
    })
  }

  destroy(): void {
    for (const { detach } of [...this.#docs.values()]) detach()
  }

  #attach(guid: string, doc: Y.Doc): void {
    if (this.#docs.get(guid)?.doc === doc) return
    this.#docs.get(guid)?.detach()
    const onUpdate = (update: Uint8Array): void => {
      this.edits++
      this.#addChange(guid, update)
      this.#owner.onLocalChange()
    }
    // Yjs encodes a transaction only if someone listens, and for a snapshot that adds a quarter to applying it.
    const listenIfLocal = ({ origin }: Y.Transaction): void => {
      if (origin === this.#owner.origin) doc.off('update', onUpdate)
      else doc.on('update', onUpdate)
    }
    const onSubdocs = ({ loaded }: { loaded: Set<Y.Doc> }): void => {
      for (const subdoc of loaded) this.#attach(subdoc.guid, subdoc)
    }
    const detach = (): void => {
      doc.off('afterTransactionCleanup', listenIfLocal)
      doc.off('update', onUpdate)
      doc.off('subdocs', onSubdocs)
      doc.off('destroy', detach)
      this.#docs.delete(guid)
    }
    this.#docs.set(guid, { doc, detach })
    doc.on('afterTransactionCleanup', listenIfLocal)
    doc.on('subdocs', onSubdocs)
    doc.on('destroy', detach)
    if (doc.store.clients.size > 0) this.#addChange(guid, Y.encodeStateAsUpdate(doc))
    onSubdocs({ loaded: new Set([...doc.subdocs].filter((it) => it.shouldLoad)) })

    const stored = guid === ROOT ? undefined : this.#owner.storedParts()
    if (!stored) return
    this.#dropKnownChanges(guid, stored)
    this.apply(stored.filter((part) => part[0] === guid))
    if (this.#root.isSynced) doc.emit('sync', [true, doc])
    if (this.hasChanges) this.#owner.onLocalChange()
  }

  #addChange(guid: string, update: Uint8Array): void {
    if (!this.#changes.get(guid)?.push(update)) this.#changes.set(guid, [update])
  }

  #dropKnownChanges(guid: string, stored: readonly Part[]): void {
    const changes = this.#changes.get(guid)
    if (!changes) return
    const doc = this.#scratchDoc(stored.filter((part) => part[0] === guid))
    const news: Uint8Array[] = []
    doc.on('update', (update) => news.push(update))
    applyEach(doc, [partOf(guid, changes)])
    // What builds on updates that the log lacks shows in no event, so then everything is kept.
    if (doc.store.pendingStructs || doc.store.pendingDs) return
    if (news.length > 0) this.#changes.set(guid, news)
    else this.#changes.delete(guid)
  }

  #scratchDoc(parts: readonly Part[]): Y.Doc {
    const doc = new Y.Doc({ gc: this.#root.gc })
    if (applyEach(doc, parts).length > 0) applyEach(doc, parts)
    return doc
  }
}

/** In one transaction, so that an editor redraws once. Returns what was thrown. */
function applyEach(doc: Y.Doc, parts: readonly Part[], origin?: unknown): unknown[] {
  const errors: unknown[] = []
  const attempt = (work: () => void): void => {
    try {
      work()
    } catch (error) {
      errors.push(error)
    }
  }
  const applyAll = (): void => {
    for (const part of parts) attempt(() => applyPart(doc, part, origin))
  }
  // The app's observers run when the transaction ends, and may throw too.
  attempt(() => Y.transact(doc, applyAll, origin, false))
  return errors
}

function groupByGuid(parts: readonly Part[]): Map<string, Part[]> {
  const groups = new Map<string, Part[]>()
  for (const part of parts) if (!groups.get(part[0])?.push(part)) groups.set(part[0], [part])
  return groups
}
