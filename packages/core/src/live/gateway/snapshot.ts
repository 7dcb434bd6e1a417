import type { Call } from '../../base/async/calls.ts'
import { appKindOf, type DocKey } from '../../base/keys.ts'
import type { HttpRead } from '../../wire/http-read.ts'
import { PAGE_BYTES } from '../model/limits.ts'
import { newestFirst } from '../model/update.ts'
import { END_OF_TIME, initialWindow } from '../model/window.ts'
import type { DocRegistry } from '../runtime/registry.ts'
import { CachePriority } from '../sync/protocol.ts'
import { encodePage } from '../sync/send-queue.ts'
import { Snapshot } from '../sync/snapshot.pb.ts'

/**
 * A doc or log as the network has it now, for a page that reads over HTTP. Undefined where that takes a session:
 * for more than a page of updates, and wherever the wire would have more to say than the updates.
 */
export async function takeSnapshot(
  registry: DocRegistry,
  { key, last, after = 0, readOnly }: HttpRead & { key: DocKey; readOnly: boolean },
  { signal }: Call,
): Promise<Uint8Array | undefined> {
  const doc = registry.open(key)
  const { replica, billing } = doc
  const { cache, context } = doc.deps
  const window = initialWindow(last)
  const release = doc.retain({ priority: CachePriority.use, admit: { kind: 'use' }, hops: 1, window })
  try {
    await replica.load()
    await doc.upstream.ready(signal, false, window)
    const { descriptor } = replica
    // Only its members may read a space, and a request over HTTP proves no author.
    if (!descriptor || descriptor.space) return undefined
    const since = Math.max(await replica.locate(window), doc.upstream.since)
    const range = { since: Math.max(since, after + 1), until: END_OF_TIME }
    const mayHaveGaps = since === 0 && appKindOf(key) === 'log' && (await billing?.isKept()) === false
    if (mayHaveGaps || (await replica.cut(range))) return undefined
    const updates = (await replica.updates(range)).filter((it) => it.timestamp >= range.since)
    const { high, low, size } = await replica.summarize({ since, until: END_OF_TIME })
    if (size === 0 || updates.reduce((sum, it) => sum + it.bytes.length, 0) > PAGE_BYTES) return undefined
    await replica.saveOrReport()
    cache.touch(key)
    return Snapshot.encode({
      descriptor: descriptor.bytes,
      updates: encodePage(updates.sort(newestFirst)),
      since,
      high,
      low,
      nowMs: Math.round(context.clock.now()),
      readOnly,
    })
  } finally {
    release()
  }
}
