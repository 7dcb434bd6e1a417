import type { GatewayBase } from '../../deps.ts'

/** The first failures make the cache give up some room, which may be enough. */
const PATIENCE_MS = 2000

/**
 * Waits for a write to the archive, but rejects if that is on this gateway's own disk and keeps failing. The archive
 * itself would try for ever, and the sender would never turn to another gateway.
 */
export function unlessDiskFails<T>(
  { context, archive }: Pick<GatewayBase, 'context' | 'archive'>,
  work: Promise<T>,
): Promise<T> {
  if (archive.shared) return work
  const giveUpAtMs = context.clock.elapsedMs() + PATIENCE_MS
  return new Promise((resolve, reject) => {
    const off = archive.on('error', ({ error }) => {
      if (context.clock.elapsedMs() < giveUpAtMs) return
      off()
      reject(error)
    })
    work.then(resolve, reject).finally(off)
  })
}
