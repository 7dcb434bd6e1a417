import { hasCode } from '../../base/errors.ts'
import { parseKey } from '../../base/keys.ts'
import { forEach } from '../../blobs/pipeline.ts'
import { orphansAmong } from './accounts.ts'
import type { PinParts } from './parts.ts'
import { PREPARE, WRITE_RECORDS } from './protocol.ts'
import { checkRecord, isBlock } from './records/record.ts'

/** Each may have a window of chunks in flight. */
const COPIED_AT_ONCE = 16

/**
 * Serves a key's home. A pin is made in two phases, so that one which fails leaves nothing to undo: the homes
 * first set space aside and fetch the data, and only then are they given the record.
 */
export function serveHome(parts: PinParts): void {
  const { context, book, store, gateways, publisher, reservations, keeper } = parts

  gateways.serve(PREPARE, async ({ reservation, keys }, { peerId, signal }) => {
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

  gateways.serve(WRITE_RECORDS, async ({ records, keep, handover }, { peerId, signal }) => {
    const changed = book.merge(records.map(checkRecord))
    const blocks = changed.filter(isBlock)
    if (blocks.length > 0) void publisher.gossip(blocks, peerId)
    const orphans = book.merge(orphansAmong(parts, changed))
    if (orphans.length > 0) publisher.publish(orphans).catch(() => {})
    const keepOne = (key: string): Promise<void> =>
      keeper.keep(parseKey(key), handover ? peerId : undefined, signal)
    await Promise.all([store.save(), forEach(keep, keepOne, COPIED_AT_ONCE), keeper.settled()])
    return {}
  })
}
