import { onAbort, sleep } from '../../base/async/abort.ts'
import { SeedmeshError } from '../../base/errors.ts'
import { type BlobKey, type PeerId, parseKey } from '../../base/keys.ts'
import type { LeafLayers } from '../../routing/deps.ts'
import type { Caller } from '../../wire/contract.ts'
import type { Fetch, Fetched, Held } from '../blobs.pb.ts'
import type { BlobsContext } from '../deps.ts'
import { toBits } from '../model/bitfield.ts'
import type { Manifest } from '../model/manifest.ts'
import { GET_CHUNK, GET_MANIFEST, HAVE } from '../protocol.ts'
import { notFound } from '../read/fetch-piece.ts'
import type { Downloads } from './download/downloads.ts'

/** Leaves that are served at once. Another is turned away, and goes to a less busy holder. */
export const MAX_READERS = 8
/** A reader keeps its place this long after its last chunk. */
const READER_LINGER_MS = 1000
/** How long a question about what is held waits for news. */
const LONG_POLL_MS = 3000

/** Serves what a leaf holds to other leaves, and to a gateway that fetches it for them. */
export function seed(parts: BlobsContext<LeafLayers>, downloads: Downloads): void {
  const { context, settings, cache, wire, access, copies, counters } = parts
  const { clock } = context
  const readers = new Map<PeerId, { requests: number; lastAtMs: number }>()
  /** When the bytes sent so far will have been paid for, at the capped rate. */
  let paidUntilMs = 0

  async function heldManifest(key: BlobKey): Promise<Manifest | undefined> {
    if (!settings.seed || !cache.peek(key)) return undefined
    return copies.recall(key) ?? (await copies.manifest(key))
  }

  function admit({ peerId }: Caller): { requests: number; lastAtMs: number } {
    const nowMs = clock.elapsedMs()
    for (const [id, { requests, lastAtMs }] of readers) {
      if (requests === 0 && nowMs - lastAtMs > READER_LINGER_MS) readers.delete(id)
    }
    const reader = readers.get(peerId) ?? { requests: 0, lastAtMs: nowMs }
    // The gateway may have no other source, so it is always served.
    if (access.allows(peerId, 'gateway')) return reader
    if (!readers.has(peerId) && readers.size >= MAX_READERS) {
      throw new SeedmeshError('RATE_LIMITED', `This peer is serving ${MAX_READERS} others already.`)
    }
    readers.set(peerId, reader)
    return reader
  }

  // Nothing is charged until it is sent, so a cancelled request delays no other.
  async function throttle(bytes: number, bytesPerSecond: number, signal: AbortSignal): Promise<void> {
    while (paidUntilMs > clock.elapsedMs())
      await sleep(clock, Math.ceil(paidUntilMs - clock.elapsedMs()), signal)
    paidUntilMs = clock.elapsedMs() + (1000 * bytes) / bytesPerSecond
  }

  async function serve(key: BlobKey, chunk: number | undefined, caller: Caller): Promise<Partial<Fetched>> {
    const manifest = await heldManifest(key)
    const data =
      chunk === undefined ? manifest?.encoded : manifest && (await copies.chunkToSend(manifest, chunk))
    counters[data ? 'hits' : 'misses']++
    if (!data || !settings.seed) throw notFound(key)
    cache.touch(key)
    const { bytesPerSecond } = settings.seed
    if (Number.isFinite(bytesPerSecond)) await throttle(data.length, bytesPerSecond, caller.signal)
    return { data }
  }

  async function report(key: BlobKey): Promise<Partial<Held>> {
    const manifest = await heldManifest(key)
    if (!manifest) return {}
    const swarm = downloads.swarms.get(key)
    const held = swarm?.held ?? copies.heldChunks(manifest)
    if (swarm) swarm.held = held
    const chunks = toBits(await held)
    const claimed = toBits([...(swarm?.claimed ?? [])])
    const wanted = toBits(swarm?.wanted() ?? [])
    // What is wanted changes with every chunk and is no news by itself, so the digest leaves it out.
    const digest = [...chunks, ...claimed].reduce((hash, byte) => Math.imul(hash ^ byte, 0x01000193), 1) >>> 0
    return { chunks, claimed, wanted, digest: digest || 1 }
  }

  wire.serve(GET_MANIFEST, ({ key }, caller) => serve(parseKey(key, 'blob'), undefined, caller))
  wire.serve(GET_CHUNK, async ({ key, chunk = 0 }: Fetch, caller) => {
    const reader = admit(caller)
    reader.requests++
    try {
      return await serve(parseKey(key, 'blob'), chunk, caller)
    } finally {
      reader.requests--
      reader.lastAtMs = clock.elapsedMs()
    }
  })
  wire.serve(HAVE, async (request, { peerId, signal }) => {
    const key = parseKey(request.key, 'blob')
    downloads.swarms.get(key)?.introduce(peerId)
    // Listen first, or a change while the report is being made would be missed.
    const news = Promise.withResolvers<unknown>()
    const cancels = [
      downloads.events.on('change', (changed) => changed === key && news.resolve(key)),
      clock.after(LONG_POLL_MS, () => news.resolve(key)),
      onAbort(signal, news.resolve),
    ]
    try {
      const current = await report(key)
      return current.digest === request.unless ? await news.promise.then(() => report(key)) : current
    } finally {
      for (const cancel of cancels) cancel()
    }
  })
}
