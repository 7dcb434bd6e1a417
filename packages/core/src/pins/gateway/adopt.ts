import type { Key } from '../../base/keys.ts'
import type { PinParts } from './parts.ts'
import { newRecord } from './records/record.ts'

/**
 * Makes the gateway's own pins of cached docs and logs that have none, whatever its quota. It asks no other
 * gateway: they learn of the records as of any that they have missed.
 */
export async function adoptAsOperator(parts: PinParts, keys: readonly Key[]): Promise<void> {
  const { context, cache, pinIndex, store, users } = parts
  const user = users.of(context.id).id
  const stamp = Math.floor(context.clock.now())
  const unpinned = keys.filter((key) => !pinIndex.pinsOf(key))
  pinIndex.merge(
    unpinned.map((root) => newRecord({ user, root, stamp, bytes: cache.peek(root)?.bytes ?? 0 })),
  )
  await store.save()
}
