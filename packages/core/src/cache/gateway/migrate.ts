import type { Archive } from '../../archive/contract.ts'
import type { Log } from '../../base/context.ts'
import { isDoc } from '../../base/keys.ts'
import type { Cache } from '../contract.ts'
import { copyIn } from './copy-entry.ts'

const AT_ONCE = 16
const LOG_EVERY = 1024

/**
 * Format 2 kept users' pins in the cache, under the flag `remote`. This moves them into the archive. A flag is
 * cleared only when its entry is in the bucket, so after a crash the next start goes on from there.
 */
export async function archivePinned(cache: Cache, archive: Archive, log: Log): Promise<void> {
  const entries = cache.flagged('remote')
  for (let done = 0; done < entries.length; done += AT_ONCE) {
    if (done % LOG_EVERY === 0)
      log.info({ done, keys: entries.length }, 'moving pinned data into the archive')
    await Promise.all(
      entries.slice(done, done + AT_ONCE).map(async ({ key, pinned, configured, unacknowledged }) => {
        // Another home may have put a blob in a shared bucket already. Their copies of a doc merge.
        if (isDoc(key) || !archive.has(key)) {
          await (await copyIn({ cache, archive }, key, await cache.parts(key), {})).archived
        }
        // Removed at once, so that the disk never holds much twice.
        if (!pinned && !configured && !unacknowledged) return cache.remove(key)
        await cache.write(key, { cause: { kind: 'update' }, flags: { remote: false } })
      }),
    )
  }
  // An entry that a power cut brought back would put old parts over newer ones.
  if (entries.length > 0) await cache.table.write([['format-2/archived', Uint8Array.of(1)]])
}
