import type { PeerId } from '../../base/keys.ts'
import { newestFirst, type Update } from '../model/update.ts'
import type { SyncedDoc } from './synced-doc.ts'

/**
 * Those of a leaf's updates that a pinned doc's quota has room for. Another gateway's are all taken: it has
 * judged them already, and the replicas must converge.
 */
export async function withinQuota(
  { deps, key, replica }: SyncedDoc,
  updates: Update[],
  from: PeerId,
): Promise<Update[]> {
  const { quota } = deps
  if (updates.length === 0 || !quota?.mayBePinned(key) || deps.access.allows(from, 'gateway')) return updates
  const state = await replica.load()
  const growth = state.growth(updates)
  if (growth <= 0) return updates
  const { size } = await replica.summarize()
  let room = Math.max(0, (await quota.maxSize(key, size, size + growth, from)) - size)
  if (growth <= room) return updates
  // One update that is too large must not hold back those that came with it.
  const taken: Update[] = []
  for (const update of [...updates].sort(newestFirst).reverse()) {
    const own = Math.max(0, state.growth([update]))
    if (own > room) continue
    room -= own
    taken.push(update)
  }
  return taken
}
