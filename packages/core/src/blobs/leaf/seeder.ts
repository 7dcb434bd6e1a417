import { onAbort, sleep } from '../../base/async/abort.ts'
import { SeedmeshError } from '../../base/errors.ts'
import { type BlobKey, type Key, kindOf, type PeerId, parseKey } from '../../base/keys.ts'
import type { LeafLayers } from '../../routing/deps.ts'
import type { Caller } from '../../wire/contract.ts'
import type { Fetch, Fetched, Held } from '../blobs.pb.ts'
import type { BlobsContext } from '../deps.ts'
import { toBits } from '../model/bitfield.ts'
import type { Manifest } from '../model/manifest.ts'
import { GET_CHUNK, GET_MANIFEST, HAVE } from '../protocol.ts'
import { notFound } from '../read/fetch-piece.ts'
import type { Downloads } from './download/downloads.ts'
import { hintOf, proofOf } from './key-hint.ts'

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
  let keysByHint: Map<string, Key> | undefined

  async function heldManifest(key: BlobKey): Promise<Manifest | undefined> {
    if (!settings.seed || !cache.peek(key)) return undefined
    return copies.recall(key) ?? (await copies.manifest(key))
  }

  function admit({ peerId }: Caller, isPatient: boolean): { requests: number; lastAtMs: number } {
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
    // A new chunk spreads fastest when its readers get it one after another, so that the first soon serve the rest.
    if (isPatient && [...readers.values()].some((it) => it !== reader && it.requests > 0)) {
      throw new SeedmeshError('RATE_LIMITED', 'This peer is busy. Ask again in a moment.')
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

  /** Made at the first question, so that a leaf which is never asked pays nothing. */
  function cachedKeyOf(hint: string): BlobKey | undefined {
    if (!keysByHint) {
      const keys = new Map(Array.from(cache.entries(), ({ key }) => [hintOf(key), key]))
      cache.on('add', ({ key }) => keys.set(hintOf(key), key))
      cache.on('drop', ({ key }) => keys.delete(hintOf(key)))
      keysByHint = keys
    }
    const key = keysByHint.get(hint)
    return key && kindOf(key) === 'blob' ? (key as BlobKey) : undefined
  }

  async function heldChunks(key: BlobKey): Promise<number[]> {
    const manifest = await heldManifest(key)
    return !manifest ? [] : manifest.chunkCount === 0 ? [0] : copies.heldChunks(manifest)
  }

  async function report(hint: string, asker: PeerId): Promise<Partial<Held>> {
    const download = downloads.askedAbout(hint, asker)
    // A blob that does not fit the cache is of no use to others. One of a single chunk may have no entry yet.
    const key = cachedKeyOf(hint) ?? (download?.chunkCount === 1 ? download.key : undefined)
    if (!key || !settings.seed) return { digest: 1 }
    const held = download?.held ?? heldChunks(key)
    if (download?.readers && cache.peek(key)) download.held = held
    const chunks = toBits(await held)
    const claimed = toBits([...(download?.claimed ?? [])])
    const wanted = toBits(download?.wanted() ?? [])
    // What is wanted changes with every chunk and is no news by itself, so the digest has only whether anything is.
    const news = [...chunks, ...claimed, Math.min(1, wanted.length)]
    const digest = news.reduce((hash, byte) => Math.imul(hash ^ byte, 0x01000193), 0x811c9dc5) >>> 0
    return { chunks, claimed, wanted, digest: digest || 1, proof: proofOf(context.crypto, key, context.id) }
  }

  wire.serve(GET_MANIFEST, ({ key }, caller) => serve(parseKey(key, 'blob'), undefined, caller))
  wire.serve(GET_CHUNK, async ({ key, chunk = 0, patient }: Fetch, caller) => {
    const reader = admit(caller, patient)
    reader.requests++
    caller.whenOver(() => {
      reader.requests--
      reader.lastAtMs = clock.elapsedMs()
    })
    return serve(parseKey(key, 'blob'), chunk, caller)
  })
  wire.serve(HAVE, async ({ hint, unless }, { peerId, signal }) => {
    // Listen first, or a change while the report is being made would be missed.
    const news = Promise.withResolvers<unknown>()
    const onChange = (key: Key): unknown => hintOf(key) === hint && news.resolve(key)
    const cancels = [
      downloads.events.on('change', onChange),
      cache.on('add', ({ key }) => onChange(key)),
      clock.after(LONG_POLL_MS, () => news.resolve(hint)),
      onAbort(signal, news.resolve),
    ]
    try {
      const current = await report(hint, peerId)
      return current.digest === unless ? await news.promise.then(() => report(hint, peerId)) : current
    } finally {
      for (const cancel of cancels) cancel()
    }
  })
}
