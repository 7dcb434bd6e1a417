import { base32 } from 'multiformats/bases/base32'
import type { DocKey } from '../../base/keys.ts'
import { LruMap } from '../../base/lru-map.ts'
import type { DocsContext } from '../context.ts'
import { STREAM_CHARS } from '../model/log-record.ts'

const MAX_STREAMS = 1024

/** A peer keeps its stream when it opens a log again, since each stream costs a snapshot some bytes. */
const streamsByPeer = new WeakMap<DocsContext, LruMap<DocKey, { readonly id: string; next: number }>>()

/** The label of this peer's next entry in a log: its stream, and the entry's number in that. */
export function nextLabel(deps: DocsContext, key: DocKey): string {
  const streams = streamsByPeer.get(deps) ?? new LruMap(MAX_STREAMS)
  const stream = streams.get(key) ?? {
    id: base32.baseEncode(deps.context.crypto.randomBytes(8)).slice(0, STREAM_CHARS),
    next: 0,
  }
  streamsByPeer.set(deps, streams.set(key, stream))
  return stream.id + (stream.next++).toString(36)
}
