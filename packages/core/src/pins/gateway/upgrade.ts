import type { Cancel } from '../../base/clock.ts'
import { isDoc } from '../../base/keys.ts'
import type { Cache } from '../../cache/contract.ts'
import { adoptAsOperator } from './adopt.ts'
import type { PinParts } from './parts.ts'

/** A row of the cache's table, which a store has from its first start in format 3 on. */
const ADOPTED = 'format-2/adopted'

/** Holds the docs and logs that are still to be adopted from the moment that the cache opens, as its budget may be smaller than it was. */
export async function protectUnadopted(cache: Cache): Promise<Cancel> {
  const entries = (await cache.table.get(ADOPTED)) ? [] : [...cache.entries()]
  const releases = entries.filter((it) => isDoc(it.key)).map((it) => cache.protect(it.key))
  return () => {
    for (const release of releases) release()
  }
}

/**
 * Before format 3 a write did not pin, so the docs and logs that such a store has cached become the operator's pins.
 * Cut short by a crash, it runs again.
 */
export async function adoptCachedDocs(parts: PinParts): Promise<void> {
  const { cache, pinIndex, limits } = parts
  if (await cache.table.get(ADOPTED)) return
  const keys = Array.from(cache.entries(), (it) => it.key).filter(
    (key) => isDoc(key) && !pinIndex.isBlocked(key),
  )
  // With no quota, the operator has chosen a cache alone.
  if (keys.length > 0 && limits.quota > 0) await adoptAsOperator(parts, keys)
  await cache.table.write([[ADOPTED, Uint8Array.of(1)]])
}
