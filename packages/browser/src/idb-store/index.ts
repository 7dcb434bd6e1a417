// The browser's store: the cache and the records in one IndexedDB database, which tabs share.
// idb-store.ts runs the transactions, and replays a journal of other tabs' changes. tabs.ts and leases.ts
// keep one tab from evicting what another is using. docs/internals/formats.md describes the format.

import { promisifyRequest } from 'idb-keyval'
import { systemClock } from '#core/base/clock.ts'
import type { Log } from '#core/base/context.ts'
import { messageOf, SeedmeshError } from '#core/base/errors.ts'
import { createMemoryStore } from '#core/cache/memory-store.ts'
import { type Store, storageFailed } from '#core/cache/store.ts'
import { IdbStore } from './idb-store.ts'

/** Some browsers never answer an open. None answers that, or a deletion, while a frozen tab blocks a deletion. */
const OPEN_TIMEOUT_MS = 20_000

/**
 * Opens the IndexedDB database `name`, or a memory store if the browser gives none. A database
 * that is there but is not ours to use is an error: going on would hide the user's data from them.
 */
export async function openBrowserStore(name: string, log: Log, onDeleted?: () => void): Promise<Store> {
  const store = new IdbStore(name, onDeleted)
  try {
    await answerOf(store.open())
    return store
  } catch (error) {
    await store.close()
    if (error instanceof SeedmeshError) throw error
    log.warn(
      { storage: name, reason: messageOf(error) },
      'IndexedDB will not open, so the cache and the author are kept in memory and end with this page.',
    )
    return createMemoryStore()
  }
}

export async function deleteBrowserStore(name: string): Promise<void> {
  await answerOf(promisifyRequest(indexedDB.deleteDatabase(name))).catch((error) => {
    throw storageFailed(error)
  })
}

function answerOf(request: Promise<unknown>): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const cancel = systemClock.after(OPEN_TIMEOUT_MS, () => reject(new Error('it gave no answer')))
    request.then(resolve, reject).finally(cancel)
  })
}
