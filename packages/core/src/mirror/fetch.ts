import { onAbort, sleep } from '../base/async/abort.ts'
import { timedOut } from '../base/async/calls.ts'
import { StallTimer } from '../base/async/stall-timer.ts'
import { concat, MIB } from '../base/bytes.ts'
import { invalidArgument } from '../base/errors.ts'
import { parseKey } from '../base/keys.ts'
import type { Supply } from '../blobs/deps.ts'
import type { Blobs } from '../blobs/index.ts'
import { INLINE_BYTES, manifestPiece } from '../blobs/model/manifest.ts'
import { reporter } from '../blobs/progress.ts'
import { readWhole } from '../blobs/read/read-whole.ts'
import { BlobStore } from '../blobs/storage/blob-store.ts'
import type { Cache } from '../cache/contract.ts'
import type { NatTraversal } from '../nat/contract.ts'
import { adopt } from './adopt.ts'
import type { FetchOptions } from './api.ts'
import { Descriptions, type DescriptionsDeps } from './descriptions.ts'
import type { Description } from './mirror.pb.ts'
import { type Get, UrlOrigin } from './origin.ts'
import { isPlainUrl } from './prefixes.ts'
import { MAX_MIRRORED_BYTES } from './protocol.ts'

/** How long a file with no deadline waits for its key, and the most that any does while no other file comes. */
const KEY_MS = { usual: 500, most: 3000 }
/** While this many files come without a key the downlink is full, so the others lose nothing by waiting for theirs. */
const BUSY_FETCHES = 6
const POLL_MS = 25
/** A shared read that stands still for this long beyond its deadline is given up for a plain fetch. */
const STALL_MS = 5000

export interface MirrorDeps extends Omit<DescriptionsDeps, 'gateways'> {
  /** On a leaf. */
  gateways?: DescriptionsDeps['gateways']
  nat: NatTraversal & { canGoDirect?: boolean }
  cache: Cache
  blobs: Blobs
}

/** One call, for a URL that may be shared. */
interface Fetching {
  url: URL
  get: Get
  signal: AbortSignal
  dueAtMs: number | undefined
  onProgress: Required<FetchOptions>['onProgress']
}

/** `peer.fetch`. Whatever goes wrong with sharing, the app gets what `fetch` would have given it. */
export class Mirror {
  readonly #deps: MirrorDeps
  readonly #copies: BlobStore
  /** Undefined for a peer that could share with nobody. */
  readonly #descriptions: Descriptions | undefined
  /** The gateway's last answer came too late, so none is waited for until one comes in time. */
  #isGatewaySlow = false
  #fetchesWithoutKey = 0
  /** When one of those last ended. */
  #endedAtMs = 0

  constructor(deps: MirrorDeps) {
    this.#deps = deps
    this.#copies = new BlobStore(deps.context, deps.cache)
    const { gateways, nat } = deps
    this.#descriptions = gateways && nat.canGoDirect ? new Descriptions({ ...deps, gateways }) : undefined
  }

  async fetch(input: string | URL | Request, options?: FetchOptions): Promise<Response> {
    const { context } = this.#deps
    const { timeoutMs = Number.POSITIVE_INFINITY, dueInMs, onProgress, ...init } = options ?? {}
    if (!(timeoutMs > 0)) throw invalidArgument('timeoutMs must be a positive number of milliseconds.')
    if (dueInMs !== undefined && !(Number.isFinite(dueInMs) && dueInMs >= 0)) {
      throw invalidArgument('dueInMs must be a number of milliseconds, 0 or more.')
    }
    const report = reporter({ onProgress })
    const stalled = new AbortController()
    const timer = new StallTimer(context.clock, timeoutMs, () => stalled.abort(timedOut('fetch', timeoutMs)))
    const given = init.signal ?? (input instanceof Request ? input.signal : undefined)
    const signal = given && !Number.isFinite(timeoutMs) ? given : stalled.signal
    // The app's signal also governs the body, so this listener stays.
    if (signal !== given) onAbort(given, (reason) => stalled.abort(reason))
    try {
      const url = this.#descriptions && shareableUrl(input, init)
      if (!url || !this.#descriptions?.mayDescribe(url)) return await fetch(input, { ...init, signal })
      signal.throwIfAborted()
      return await this.#share(this.#descriptions.describe(url), {
        url,
        get: (headers, signal) => fetch(input, { ...init, headers, signal }),
        signal,
        dueAtMs: dueInMs === undefined ? undefined : context.clock.elapsedMs() + dueInMs,
        onProgress({ bytes, totalBytes }) {
          timer.progress()
          report(bytes, totalBytes)
        },
      })
    } finally {
      timer.stop()
    }
  }

  async #share(describing: Promise<Description | undefined>, fetching: Fetching): Promise<Response> {
    const { get, signal } = fetching
    const file = await this.#waitFor(describing, fetching)
    if (file === 'late') return this.#fetchAndAdopt(describing, fetching)
    return (file && (await this.#read(file, fetching).catch(() => undefined))) ?? get({}, signal)
  }

  async #waitFor(
    describing: Promise<Description | undefined>,
    { dueAtMs, signal }: Fetching,
  ): Promise<Description | undefined | 'late'> {
    const { clock } = this.#deps.context
    const startMs = clock.elapsedMs()
    const waitMs = dueAtMs === undefined ? KEY_MS.usual : Math.min(KEY_MS.most, (dueAtMs - startMs) / 2)
    const waitedMs = (): number => clock.elapsedMs() - startMs
    const answer = describing.finally(() => {
      if (waitedMs() <= Math.max(waitMs, KEY_MS.usual)) this.#isGatewaySlow = false
    })
    const isWaiting = (): boolean =>
      (waitedMs() < waitMs && !this.#isGatewaySlow) ||
      (this.#fetchesWithoutKey >= BUSY_FETCHES &&
        clock.elapsedMs() - Math.max(startMs, this.#endedAtMs) < KEY_MS.most)
    while (isWaiting()) {
      const outcome = await Promise.race([answer, sleep(clock, POLL_MS, signal).then(() => 'late' as const)])
      if (outcome !== 'late') return outcome
    }
    if (waitMs >= KEY_MS.usual) this.#isGatewaySlow = true
    this.#fetchesWithoutKey++
    return 'late'
  }

  /** From the cache, holders and the URL. */
  async #read(file: Description, { url, get, signal, dueAtMs, onProgress }: Fetching): Promise<Response> {
    const { context, blobs } = this.#deps
    const key = parseKey(file.key, 'blob')
    const timeoutMs = STALL_MS + Math.max(0, (dueAtMs ?? 0) - context.clock.elapsedMs())
    const bytes = await context.calls.run('get', { signal, timeoutMs }, async (call) => {
      const supply: Supply = {
        swarm: new URL('.', url).href,
        size: file.size,
        manifest:
          file.size > INLINE_BYTES
            ? await manifestPiece(context.crypto, key).verify(file.manifest)
            : undefined,
        dueAtMs,
        origin: new UrlOrigin(context.crypto, file, get, call.signal),
      }
      const report = (bytes: number, totalBytes: number | undefined): void =>
        onProgress({ bytes, totalBytes })
      const reading = await blobs.open(key, (end) => ({ start: 0, end }), call, report, supply)
      return readWhole(reading, MAX_MIRRORED_BYTES)
    })
    const headers = new Headers(file.headers.map(({ name, value }): [string, string] => [name, value]))
    headers.set('content-length', String(bytes.length))
    return asFetched(new Response(bytes, { headers }), { url: file.url, redirected: file.url !== url.href })
  }

  /** Fetches it plainly. If it then has the key that the gateway gives, it is cached for other readers. */
  async #fetchAndAdopt(
    describing: Promise<Description | undefined>,
    { get, signal }: Fetching,
  ): Promise<Response> {
    const over = (): void => {
      this.#fetchesWithoutKey--
      this.#endedAtMs = this.#deps.context.clock.elapsedMs()
    }
    const response = await get({}, signal).catch((error) => {
      over()
      throw error
    })
    if (response.status !== 200 || !response.body) {
      over()
      return response
    }
    let parts: Uint8Array[] | undefined = []
    let size = 0
    const copy = (part: Uint8Array, controller: TransformStreamDefaultController): void => {
      size += part.length
      if (size > MAX_MIRRORED_BYTES) parts = undefined
      // A copy, since the app may change or transfer what it reads.
      parts?.push(part.slice())
      controller.enqueue(part)
    }
    const { readable, writable } = new TransformStream(
      { transform: copy },
      {},
      new ByteLengthQueuingStrategy({ highWaterMark: MIB }),
    )
    response.body
      .pipeTo(writable)
      .finally(over)
      .then(async () => {
        const file = await describing
        if (file && parts) await adopt(this.#deps.context.crypto, this.#copies, file.key, concat(parts))
      })
      // A failed transfer reaches the app through the body, and a store that fails only leaves the file unshared.
      .catch(() => {})
    return asFetched(new Response(readable, response), response)
  }
}

/** The URL of a GET that asks for nothing but what anybody would be given, or else undefined. */
function shareableUrl(input: string | URL | Request, init: RequestInit): URL | undefined {
  // Making a request of it would use a body up. A dispatcher is how Node's fetch is given a route or a certificate.
  if (init.body || (input instanceof Request && input.method !== 'GET') || 'dispatcher' in init)
    return undefined
  const { url, method, headers, credentials, cache, redirect, mode, integrity } = new Request(input, {
    ...init,
    signal: null,
  })
  const isOrdinary = method === 'GET' && mode === 'cors' && redirect === 'follow' && !integrity
  const isPersonal = credentials === 'include' || !headers.keys().next().done
  if (!isOrdinary || isPersonal || (cache !== 'default' && cache !== 'force-cache')) return undefined
  const parsed = Object.assign(new URL(url), { hash: '' })
  return isPlainUrl(parsed) ? parsed : undefined
}

/** A constructed response has no URL of its own. */
function asFetched(response: Response, { url, redirected }: Pick<Response, 'url' | 'redirected'>): Response {
  return Object.defineProperties(response, { url: { value: url }, redirected: { value: redirected } })
}
