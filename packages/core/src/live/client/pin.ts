import type { Call } from '../../base/async/calls.ts'
import { SeedmeshError } from '../../base/errors.ts'
import type { DocKey } from '../../base/keys.ts'
import { formatSize } from '../../base/sizes.ts'
import type { DocsContext } from '../context.ts'
import type { DocRegistry } from '../runtime/registry.ts'
import { CachePriority } from '../sync/protocol.ts'
import { awaitInitialSync } from './initial-sync.ts'
import { askSize } from './stat.ts'

/** Brings a whole doc or log into the cache and onto disk, for a local pin. */
export async function fetchDoc(
  deps: DocsContext,
  registry: DocRegistry,
  key: DocKey,
  call: Call,
): Promise<void> {
  const { cache, gateways, wire } = deps
  const tooLarge = (): SeedmeshError =>
    new SeedmeshError(
      'BUDGET_EXCEEDED',
      `The doc does not fit in the ${formatSize(cache.capacityBytes)} of the cache that is not protected. ` +
        'Raise cache.budget, or unpin something.',
    )
  // Fetching a doc that cannot stay would first evict everything else.
  if (
    !cache.peek(key) &&
    gateways &&
    cache.charge(await askSize({ gateways, wire }, key, call), 2) > cache.capacityBytes
  ) {
    throw tooLarge()
  }
  const doc = registry.open(key)
  const release = doc.retain({ open: true, priority: CachePriority.use, follow: true })
  try {
    await doc.replica.load()
    await awaitInitialSync(doc, call, doc.replica.descriptor ? 'stored' : 'none')
    if (!(await doc.replica.save({ mustFit: true, sync: true }))) throw tooLarge()
    cache.touch(key)
  } finally {
    release()
  }
}
