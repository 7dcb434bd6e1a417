import type { Cache } from './contract.ts'
import { type CacheInit, SeedingCache } from './seeding-cache.ts'

/** Reads the store's index, but no body, and evicts down to the budget. */
export async function openCache(init: CacheInit): Promise<Cache> {
  const cache = new SeedingCache(init)
  try {
    await cache.open()
  } catch (error) {
    await init.store.close().catch(() => {})
    throw error
  }
  return cache
}
