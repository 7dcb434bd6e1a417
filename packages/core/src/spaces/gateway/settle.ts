import { abortable } from '../../base/async/abort.ts'
import { withDeadline } from '../../base/async/deadline.ts'
import type { PeerId } from '../../base/keys.ts'
import { LruMap } from '../../base/lru-map.ts'
import type { DocRegistry } from '../../live/runtime/registry.ts'
import type { GatewayLayers } from '../../routing/deps.ts'
import { SETTLE } from './protocol.ts'

/** A gateway that takes longer to merge a change is out of reach, and is not waited for. */
const REACH_MS = 5000
const MAX_ROUNDS = 4096

/**
 * An acknowledgement goes only toward a roster's homes, but a removal must hold at every gateway that follows the
 * roster. So this is an echo wave (Chang's algorithm) over the roster's sessions between gateways.
 */
export function serveSettle(layers: GatewayLayers, registry: DocRegistry): (space: string) => Promise<void> {
  const { context, cluster } = layers
  const seen = new LruMap<number, true>(MAX_ROUNDS)

  async function settle(space: string, round: number, from?: PeerId): Promise<void> {
    if (seen.get(round)) return
    seen.set(round, true)
    const neighbours = [...(registry.get(space)?.sessions ?? [])].filter(
      ([peerId]) => peerId !== from && cluster.isMember(peerId) && cluster.isUsable(peerId),
    )
    const waves = neighbours.map(async ([peerId, sessions]) => {
      const drained = Promise.allSettled(sessions.filter((it) => it.sends).map((it) => it.queue.drained()))
      await withDeadline(context, 'Passing a roster on', REACH_MS, (signal) => abortable(drained, signal))
      await cluster.ask(peerId, SETTLE, { space, round })
    })
    await Promise.allSettled(waves)
  }

  cluster.serve(SETTLE, async ({ space, round }, { peerId }) => {
    await settle(space, round, peerId)
    return {}
  })
  return (space) => settle(space, Math.floor(context.clock.random() * 2 ** 52))
}
