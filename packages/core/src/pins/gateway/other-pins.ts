import { forEach } from '../../base/async/pipeline.ts'
import type { Key, PeerId } from '../../base/keys.ts'
import type { PinParts } from './parts.ts'
import { BATCH, OTHER_PINS } from './protocol.ts'

/** The pins that are about to be taken away: all those of one folder, or of one user. */
type Except = { folder: string } | { user: string }

export function serveOtherPins({ cache, pinIndex, cluster, replication }: PinParts): void {
  cluster.serve(OTHER_PINS, async ({ folder, user, keys }, { signal }) => {
    await replication.caughtUp(signal)
    const pins = (keys as Key[]).flatMap((key) => {
      const records = [...(pinIndex.pinsOf(key) ?? []), ...pinIndex.sharesOf(key)]
      const other = records.find((it) => it.root !== folder && it.user !== user)
      if (other) return { key, user: other.user }
      return cache.peek(key)?.pinned || cache.peek(key)?.configured ? { key, user: '' } : []
    })
    return { pins }
  })
}

/**
 * Those of `keys` that somebody else needs, each with the id of one such user: one who pins it, or else who has
 * written in it. The id is empty for a gateway's own pin.
 */
export async function otherPins(
  { context, cluster }: PinParts,
  except: Except,
  keys: Key[],
  signal: AbortSignal,
): Promise<Map<string, string>> {
  const found = new Map<string, string>()
  const ask = async (peerId: PeerId, batch: Key[]): Promise<void> => {
    const { pins } = await cluster.ask(peerId, OTHER_PINS, { ...except, keys: batch }, { signal })
    for (const { key, user } of pins) found.set(key, found.get(key) || user)
  }
  // A key's homes must answer, as they know its users' pins. Any gateway may have a pin of its own.
  await cluster.place(
    keys,
    { batchSize: BATCH, routingKeysOf: (key) => [key], send: ask },
    { signal, waitForAll: true },
  )
  const askAll = async (peerId: PeerId): Promise<void> => {
    for (let at = 0; at < keys.length; at += BATCH) await ask(peerId, keys.slice(at, at + BATCH))
  }
  const known = [context.id, ...cluster.members().map((it) => it.peerId)]
  await forEach(known, (peerId) => askAll(peerId).catch(() => signal.throwIfAborted()))
  return found
}
