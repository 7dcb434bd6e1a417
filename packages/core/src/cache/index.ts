// The seeding cache: entries of named parts under a byte budget, evicted least recently used first.
// contract.ts is what other layers use, and store.ts what a platform supplies. A write goes from
// seeding-cache.ts through queue.ts to committer.ts, which batches writes into store transactions (group commit).
// transaction.ts applies the rules to ledger.ts, the index in memory. docs/reference/storage.md states the rules.

import type { Cache } from './contract.ts'
import { type CacheInit, SeedingCache } from './seeding-cache.ts'

/** Reads the store's index, but no body, and evicts down to the budget. */
export async function openCache(init: CacheInit): Promise<Cache> {
  const cache = new SeedingCache(init)
  try {
    await cache.open(init.onLoaded)
  } catch (error) {
    await init.store.close().catch(() => {})
    throw error
  }
  return cache
}
