import { hasCode } from '../../base/errors.ts'
import { parseKey } from '../../base/keys.ts'
import { forEach } from '../../blobs/pipeline.ts'
import type { PinParts } from './parts.ts'
import { PREPARE } from './protocol.ts'

/** Each may have a window of chunks in flight. */
export const COPIED_AT_ONCE = 16

/**
 * Serves a key's home. A pin is made in two phases, so that one which fails leaves nothing to undo: the homes
 * first set space aside and fetch the data, and only then are they given the record.
 */
export function serveHome(parts: PinParts): void {
  const { context, cluster, reservations, keeper } = parts

  cluster.serve(PREPARE, async ({ reservation, keys }, { peerId, signal }) => {
    if (keys.length === 0) reservations.release(reservation)
    const wanted = keys.map((it) => ({ ...it, key: parseKey(it.root) }))
    for (const { key, bytes } of wanted) {
      context.blocked.refuse(key)
      reservations.hold(reservation, peerId, undefined, key, bytes)
    }
    const missing: string[] = []
    const obtain = ({ key, offered }: (typeof wanted)[number]): Promise<unknown> =>
      keeper
        .obtain(key, offered ? peerId : undefined, signal)
        .catch((error) => (hasCode(error, 'NOT_FOUND') ? missing.push(key) : Promise.reject(error)))
    await forEach(wanted, obtain, COPIED_AT_ONCE)
    return { missing }
  })
}
