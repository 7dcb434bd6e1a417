import { abortable, sleep } from '#core/base/async/abort.ts'
import type { PeerId } from '#core/base/keys.ts'
import { GET_CHUNK } from '#core/blobs/protocol.ts'
import type { GatewayEngine } from '#core/gateway.ts'

// A download is a series of requests, and nothing says which is the last. It counts as over after
// this long without one, which is the gap between requests at 1 Mbit/s.
const QUIET_MS = 2000
const POLL_MS = 50

/** Returns a function that waits for the work in flight, and resolves to whether it ended in time. */
export function createDrainer({
  archive,
  blobs,
  context,
  pool,
  wire,
}: GatewayEngine): (timeoutMs: number) => Promise<boolean> {
  const { clock } = context
  const lastChunkMs = new Map<PeerId, number>()
  wire.on('served', ({ peerId, method }) => {
    if (method === GET_CHUNK.name && pool.connections(peerId).length > 0)
      lastChunkMs.set(peerId, clock.elapsedMs())
  })
  pool.on('peer:disconnect', ({ peerId }) => lastChunkMs.delete(peerId))
  const isDownloading = (): boolean =>
    [...lastChunkMs.values()].some((atMs) => clock.elapsedMs() - atMs < QUIET_MS)

  return async (timeoutMs) => {
    const deadline = new AbortController()
    const { signal } = deadline
    const cancel = clock.after(timeoutMs, () => deadline.abort())
    try {
      for (;;) {
        await abortable(blobs.role.idle(), signal)
        await abortable(wire.idle(), signal)
        await abortable(archive.flush(), signal)
        if (!isDownloading()) return true
        await sleep(clock, POLL_MS, signal)
      }
    } catch {
      return false
    } finally {
      cancel()
    }
  }
}
