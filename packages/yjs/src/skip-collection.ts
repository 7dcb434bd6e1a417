import * as Y from 'yjs'

/**
 * When a transaction ends, Yjs goes through all that it deleted, to drop the content and merge the remains. A
 * snapshot has been through that already, and doing it again adds a sixth to loading it. Call this after the
 * first update of a doc that was empty. It hides that update's deletions from Yjs's pass, but not from observers.
 */
export function skipCollection(transaction: Y.Transaction): void {
  const { doc } = transaction
  if (![...doc.store.clients.values()].every((structs) => structs.every(isCollected))) return
  transaction.deleteSet = Y.createDeleteSet()
  // Yjs has taken the set for its pass by then.
  const restore = (ending: Y.Transaction): void => {
    if (ending !== transaction) return
    doc.off('beforeObserverCalls', restore)
    transaction.deleteSet = Y.createDeleteSetFromStructStore(doc.store)
  }
  doc.on('beforeObserverCalls', restore)
}

function isCollected(struct: Y.Item | Y.GC): boolean {
  return !struct.deleted || !(struct instanceof Y.Item) || struct.content instanceof Y.ContentDeleted
}
