import { forEach } from '../../base/async/pipeline.ts'
import { hasCode } from '../../base/errors.ts'
import { isDoc, type Key, parseKey } from '../../base/keys.ts'
import type { Wanted } from './gateway-pins.pb.ts'
import type { PinParts } from './parts.ts'
import { IS_PINNED, PREPARE } from './protocol.ts'

/** Each may have a window of chunks in flight. */
export const COPIED_AT_ONCE = 16

/** Serves a key's home, which sets space aside and fetches the data before it is given a pin's record. */
export function serveHome(parts: PinParts): void {
  const { context, cluster, pinIndex, replication, space, keeper } = parts

  cluster.serve(PREPARE, async ({ keys, ended }, { peerId, signal }) => {
    if (ended) {
      space.release(keys)
      return {}
    }
    for (const { root } of keys) context.blocked.refuse(parseKey(root))
    // The sender may have put the data in a shared bucket already.
    if (peerId !== context.id) await cluster.refreshArchive()
    const lacking = keys.filter(({ root }) => isDoc(root as Key) || !cluster.isInSharedBucket(root as Key))
    const missing: string[] = []
    const obtain = ({ root, offered }: Wanted): Promise<unknown> =>
      keeper
        .obtain(root as Key, offered ? peerId : undefined, signal)
        .catch((error) => (hasCode(error, 'NOT_FOUND') ? missing.push(root) : Promise.reject(error)))
    await space.reserve(keys, () => forEach(lacking, obtain, COPIED_AT_ONCE))
    return { missing }
  })

  cluster.serve(IS_PINNED, async ({ root, space }, { signal }) => {
    await replication.caughtUp(signal)
    return { isPinned: pinIndex.hasPin(root as Key, space) }
  })
}
