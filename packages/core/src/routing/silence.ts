import { sleep } from '../base/async/abort.ts'
import type { PeerId } from '../base/keys.ts'
import type { ClusterDeps } from './deps.ts'

const QUIET_MS = 1000

/**
 * Detects a gateway that is frozen with its sockets open, which keep-alive takes twenty seconds to do. One that
 * owes an answer and has sent nothing for a second is pinged. It is silent if it has still sent nothing when
 * `patience` resolves. Nothing runs while no request is waiting.
 */
export function watchSilence(
  { context, pool, wire }: ClusterDeps,
  watcher: {
    isWatched(peerId: PeerId): boolean
    patience(peerId: PeerId): Promise<void>
    onSilent(peerId: PeerId): void
  },
): void {
  const watching = new Set<PeerId>()

  async function watch(peerId: PeerId): Promise<void> {
    const received = (): number => pool.connections(peerId).reduce((sum, it) => sum + it.traffic.received, 0)
    const isOwing = (): boolean => pool.connections(peerId).some((it) => it.streams > 0)
    do {
      const before = received()
      await sleep(context.clock, QUIET_MS, context.stopping)
      if (!isOwing() || received() !== before) continue
      await Promise.race([pool.pick(peerId)?.ping(), watcher.patience(peerId)])
      // A timer that fires after this process was blocked comes before the bytes that arrived meanwhile.
      await sleep(context.clock, 100, context.stopping)
      if (isOwing() && received() === before) return watcher.onSilent(peerId)
    } while (isOwing())
  }

  wire.on('asking', ({ peerId }) => {
    if (watching.has(peerId) || !watcher.isWatched(peerId)) return
    watching.add(peerId)
    void watch(peerId)
      .catch(() => {})
      .then(() => watching.delete(peerId))
  })
}
