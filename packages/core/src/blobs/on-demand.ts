// Blobs in a page, before the code that schedules, uploads and seeds has loaded. It reads what is stored, and over
// HTTP a blob that is all in its manifest. Anything else loads that code.
import { abortable } from '../base/async/abort.ts'
import { type Late, standIn } from '../base/stand-in.ts'
import type { LeafLayers } from '../routing/deps.ts'
import type { BlobsRole } from './deps.ts'
import type { Blobs } from './index.ts'
import { manifestPiece } from './model/manifest.ts'
import { pieceOverHttp } from './read/over-http.ts'
import { Reader } from './read/reader.ts'
import { BlobStore } from './storage/blob-store.ts'

export function lateBlobs<Parts extends { blobs: Blobs & { role: BlobsRole } }>(
  layers: LeafLayers,
  late: Late<Parts>,
): Blobs {
  const { context, cache, gateways, http } = layers
  const realRole = async (): Promise<BlobsRole> => (await late.load()).blobs.role
  const counters = { hits: 0, misses: 0 }
  const reader = new Reader(
    { ...layers, copies: new BlobStore(context, cache), counters },
    {
      async manifest(key, signal, onTransfer, ...rest) {
        if (http?.isInUse) {
          const value = await pieceOverHttp(http, manifestPiece(context.crypto, key), { signal, onTransfer })
          if (value) return { value }
          // Or it would be asked for over HTTP once more.
          await gateways.whenJoined(signal)
        }
        return (await abortable(realRole(), signal)).manifest(key, signal, onTransfer, ...rest)
      },
      chunks(manifest, plan) {
        const source = realRole().then((role) => role.chunks(manifest, plan))
        return {
          fetch: async (chunk, signal, progress) =>
            (await abortable(source, signal)).fetch(chunk, signal, progress),
          stored: (...args) => void source.then((it) => it.stored?.(...args)),
          close: () =>
            void source.then(
              (it) => it.close(),
              () => {},
            ),
        }
      },
    },
  )

  return standIn(context, late, ({ blobs }): Blobs => blobs, {
    counters,
    manifest: (...read) => reader.manifest(...read),
    open: (...read) => reader.open(...read),
    stat: (...read) => reader.stat(...read),
    fetch: 'waits',
    put: 'waits',
    expect(put) {
      late.whenBuilt(({ blobs }) => blobs.expect(put))
      late.load().catch(() => {})
    },
    send: 'waits',
    sendMissing: 'waits',
    async flush(call) {
      if (!late.isAskedFor && [...cache.flagged('unacknowledged')].length === 0) return
      await (await abortable(late.load(), call.signal)).blobs.flush(call)
    },
    start: () => {},
  })
}
