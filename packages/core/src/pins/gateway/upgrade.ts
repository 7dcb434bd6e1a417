import { forEach } from '../../base/async/pipeline.ts'
import { isDoc } from '../../base/keys.ts'
import type { Cache } from '../../cache/contract.ts'
import type { Unadopted } from '../contract.ts'
import type { PinParts } from './parts.ts'
import { newRecord } from './records/record.ts'

// Before format 3 a write did not pin, so the docs and logs that such a store has cached become the operator's pins.

/** A row of the cache's table, which a store has from its first start in format 3 on. */
const ADOPTED = 'format-2/adopted'

/** Holds them from the moment that the cache opens, as its budget may be smaller than it was. Undefined once it is done. */
export async function protectUnadopted(cache: Cache): Promise<Unadopted | undefined> {
  if (await cache.table.get(ADOPTED)) return undefined
  const keys = Array.from(cache.entries(), (it) => it.key).filter(isDoc)
  const releases = keys.map((key) => cache.protect(key))
  return {
    keys,
    release() {
      for (const release of releases) release()
    },
  }
}

/**
 * Pins them whatever the quota. It asks no other gateway: they learn of the records as of any that they have missed.
 * Cut short by a crash, it runs again.
 */
export async function adopt(parts: PinParts, unadopted: Unadopted): Promise<void> {
  const { context, cache, pinIndex, limits, store, users } = parts
  // With no quota, the operator has chosen a cache alone.
  const keys = limits.quota > 0 ? unadopted.keys.filter((key) => !pinIndex.isBlocked(key)) : []
  const user = users.of(context.id).id
  const stamp = Math.floor(context.clock.now())
  const unpinned = keys.filter((key) => !pinIndex.pinsOf(key))
  if (unpinned.length > 0) context.log.info({ keys: unpinned.length }, 'pinning cached docs and logs')
  pinIndex.merge(
    unpinned.map((root) => newRecord({ user, root, stamp, bytes: cache.peek(root)?.bytes ?? 0 })),
  )
  await store.save()
  // Also those that another gateway has put in a shared bucket, as the copy here may have more.
  await forEach(
    keys,
    (key) => cache.write(key, { cause: { kind: 'update' }, flags: { remote: true }, sync: true }),
    64,
  )
  await cache.table.write([[ADOPTED, Uint8Array.of(1)]])
  unadopted.release()
}
