// Calculations on the updates of one log. None of them looks at the network or changes the app's docs, but `applyParts`.
import * as Y from 'yjs'
import { applyPart, asUpdate, type Part, type PartsByGuid, partOf } from './entry-format.ts'

/**
 * Applies updates in one transaction, so that an editor redraws once. One that fails stops no other.
 * `all` gives every update of the doc, and is called only after a failure. Returns what was thrown.
 */
export function applyParts(
  doc: Y.Doc,
  parts: readonly Part[],
  origin?: unknown,
  all = () => parts,
): unknown[] {
  const errors: unknown[] = []
  const attempt = (work: () => void): void => {
    try {
      work()
    } catch (error) {
      errors.push(error)
    }
  }
  // The app's observers run when the transaction ends, and may throw too.
  const transact = (work: () => void): void => attempt(() => Y.transact(doc, work, origin, false))
  transact(() => {
    const waiting: Uint8Array[] = []
    // Yjs rewrites all that waits for an earlier update at each call, so once any waits, the rest go in one call.
    for (const part of parts) {
      attempt(() => (pendingBytes(doc) > 0 ? waiting.push(asUpdate(part)) : applyPart(doc, part)))
    }
    if (waiting.length > 0) applyPart(doc, partOf('', waiting))
  })
  // Yjs keeps the waiting updates in one lump, and loses the lump if any of it fails.
  if (errors.length > 0) {
    transact(() => {
      for (const part of all()) attempt(() => applyPart(doc, part))
    })
  }
  return errors
}

/** What `wanted` adds to `present`, if anything. With `gc`, it has none of the content that is deleted by then. */
export function difference(
  guid: string,
  wanted: readonly Part[],
  present: readonly Part[],
  gc: boolean,
): Part[] {
  const doc = replay(present, gc)
  const pendingBefore = pendingBytes(doc)
  const news: Uint8Array[] = []
  doc.on('update', (update) => news.push(update))
  applyParts(doc, wanted)
  // What builds on an update that neither side has shows in no event, so then everything is kept.
  if (pendingBytes(doc) !== pendingBefore && pendingBytes(doc) > 0) return [...wanted]
  return news.length > 0 ? [partOf(guid, news)] : []
}

/**
 * One update for each doc, without its deleted content unless the doc has `gc: false`. It is made from the log
 * alone: the app's docs may not all be loaded, and an undo manager makes them hold on to what is deleted.
 */
export function snapshot(logged: PartsByGuid, { gc, gcFilter }: Y.Doc): Part[] {
  const docs = [...logged].map(([guid, parts]) => ({ guid, doc: replay(parts, false) }))
  const subdocs = docs.flatMap(({ doc }) => [...doc.subdocs])
  const keepHistory = new Set(subdocs.filter((it) => !it.gc).map((it) => it.guid))
  return docs.map(({ guid, doc }) => {
    if (gc && !keepHistory.has(guid))
      Y.tryGc(Y.createDeleteSetFromStructStore(doc.store), doc.store, gcFilter)
    return [guid, 2, Y.encodeStateAsUpdateV2(doc)]
  })
}

function replay(parts: readonly Part[], gc: boolean): Y.Doc {
  // Drawing a guid costs more than the rest of a small doc.
  const doc = new Y.Doc({ guid: '', gc })
  applyParts(doc, parts)
  return doc
}

/** The size of the updates that wait for an earlier one. */
function pendingBytes({ store }: Y.Doc): number {
  return (store.pendingStructs?.update.length ?? 0) + (store.pendingDs?.length ?? 0)
}
