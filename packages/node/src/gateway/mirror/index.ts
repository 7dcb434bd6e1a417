// The gateway's side of `peer.fetch`: an HTTP cache that stores, for each URL, the key of its bytes. Readers take the
// bytes from one another or from the URL, so the gateway only hashes them (origin-file.ts).
import { QuotaCounter } from '#core/access/quota.ts'
import { sourceOf } from '#core/addresses/source.ts'
import { withDeadline } from '#core/base/async/deadline.ts'
import { SingleFlight } from '#core/base/async/single-flight.ts'
import { hasCode, invalidArgument, messageOf, SeedmeshError } from '#core/base/errors.ts'
import type { BlobKey } from '#core/base/keys.ts'
import { LruMap } from '#core/base/lru-map.ts'
import type { GatewayEngine } from '#core/gateway.ts'
import type { Description } from '#core/mirror/mirror.pb.ts'
import { isPlainUrl, isUnder } from '#core/mirror/prefixes.ts'
import { DESCRIBE, LIST_PREFIXES, MAX_PREFIXES } from '#core/mirror/protocol.ts'
import type { Caller } from '#core/wire/contract.ts'
import { type Entry, fetchEntry } from './origin-file.ts'

const MAX_URLS = 16_384
const FETCHES = { perPeer: 8, perAddress: 32, total: 64 }
const FETCH_MS = 30_000
const MAX_REDIRECTS = 5
/** A URL that may not be shared is not asked for again for this long, and a missing or failing one for this long. */
const REFUSED_MS = 60_000
const FAILED_MS = 2000
const WARN_MS = 60_000

/** Reads the option. */
export function parsePrefixes(entries: readonly string[], name: string): string[] {
  if (entries.length > MAX_PREFIXES) throw invalidArgument(`${name} takes at most ${MAX_PREFIXES} prefixes.`)
  return entries.map((entry) => {
    if (URL.canParse(entry) && isPlainUrl(new URL(entry)) && !/[?#*]/.test(entry)) return new URL(entry).href
    // The entry is not repeated, since it may hold a password.
    throw invalidArgument(
      `${name} takes the start of an HTTP or HTTPS URL, such as https://cdn.example.com/videos/, with no user name, query or wildcard.`,
    )
  })
}

export function serveMirror({ context, wire, access }: GatewayEngine, prefixes: string[]): void {
  const { clock, log } = context
  const entries = new LruMap<string, Entry | { kind: 'failed'; untilMs: number }>(MAX_URLS)
  const flights = new SingleFlight<Entry | undefined>()
  const fetches = new QuotaCounter({
    ...FETCHES,
    onLoopback: FETCHES.total,
    what: 'mirror fetches',
    retry: 'later',
  })
  let warnedAtMs = Number.NEGATIVE_INFINITY

  /** Undefined for what may not be shared. */
  async function entryOf(url: URL, caller: Caller): Promise<Entry | undefined> {
    const known = entries.touch(url.href)
    if (known?.kind === 'failed' && clock.elapsedMs() < known.untilMs) return undefined
    const stored = known?.kind === 'failed' ? undefined : known
    if (stored && !stored.policy.stale()) return stored
    const { peerId, connection } = caller
    const release = flights.has(url.href)
      ? undefined
      : fetches.take(peerId, sourceOf(connection.remoteAddress))
    // What the gateway fetches for a peer counts as if the peer had sent it.
    const charge = async (bytes: number): Promise<void> =>
      (await access.guard(connection, DESCRIBE, bytes))?.()
    const refresh = async (): Promise<Entry | undefined> => {
      try {
        const entry = await withDeadline(context, 'The fetch', FETCH_MS, (signal) =>
          fetchEntry(context.crypto, url, stored, { signal, charge }),
        )
        entries.set(url.href, entry)
        return entry
      } catch (error) {
        // One peer's limit must not keep the file from the others.
        if (hasCode(error, 'RATE_LIMITED')) throw error
        const isLasting = hasCode(error, 'UNSUPPORTED') || hasCode(error, 'TOO_LARGE')
        entries.set(url.href, {
          kind: 'failed',
          untilMs: clock.elapsedMs() + (isLasting ? REFUSED_MS : FAILED_MS),
        })
        warn(url, error)
        return undefined
      } finally {
        release?.()
      }
    }
    // It goes on if the asker leaves, so that asking and leaving cannot make the gateway fetch one file over and over.
    return flights.join(url.href, context.stopping, refresh)
  }

  /** Without the query, which may hold a token. */
  function warn({ origin, pathname }: URL, error: unknown): void {
    const isNews = clock.elapsedMs() - warnedAtMs >= WARN_MS && !context.stopping.aborted
    if (isNews) warnedAtMs = clock.elapsedMs()
    const reason = messageOf((error as Error).cause ?? error)
    log[isNews ? 'warn' : 'debug']({ url: origin + pathname, reason }, 'a mirrored URL is not shared')
  }

  wire.serve(LIST_PREFIXES, () => ({ prefixes }))
  wire.serve(DESCRIBE, async (request, caller): Promise<Partial<Description>> => {
    const isMirrored = (text: string): boolean => URL.canParse(text) && isUnder(prefixes, new URL(text))
    if (!isMirrored(request.url))
      throw new SeedmeshError('FORBIDDEN', 'This gateway does not mirror that URL.')
    for (let [text, hops] = [request.url, 0]; hops <= MAX_REDIRECTS; hops++) {
      const url = Object.assign(new URL(text), { hash: '' })
      const entry = await entryOf(url, caller)
      if (!entry) break
      if (entry.kind === 'file') return context.blocked.has(entry.file.key as BlobKey) ? {} : entry.file
      text = entry.location
      if (isMirrored(text)) continue
      warn(url, new Error('It redirects to a place that is not mirrored.'))
      break
    }
    return {}
  })
}
