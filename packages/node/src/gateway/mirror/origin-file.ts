import CachePolicy from 'http-cache-semantics'
import type { Crypto } from '#core/base/crypto.ts'
import { SeedmeshError } from '#core/base/errors.ts'
import { formatSize } from '#core/base/sizes.ts'
import { CHUNK_BYTES, INLINE_BYTES, type Manifest, makeManifest } from '#core/blobs/model/manifest.ts'
import type { Description } from '#core/mirror/mirror.pb.ts'
import { MAX_MIRRORED_BYTES, MAX_URL_LENGTH } from '#core/mirror/protocol.ts'

/** What a URL gave, and by the rules of a shared cache (RFC 9111), for how long that holds. */
export type Entry = { policy: CachePolicy } & (
  | { kind: 'file'; file: Description }
  | { kind: 'redirect'; location: string }
)

const REDIRECTS = [301, 302, 303, 307, 308]
/** What a page may read of any response from another origin. */
const PASSED_HEADERS = ['content-type', 'content-language', 'cache-control', 'expires', 'last-modified']
const POLICY_HEADERS = ['cache-control', 'pragma', 'expires', 'age', 'date', 'etag', 'last-modified']
const MAX_HEADER_LENGTH = 512
/** Neither changes the bytes that a reader gets. */
const HARMLESS_VARY = /^(accept-encoding|origin|access-control-request-\w+|)$/

/**
 * Fetches one URL, with no credentials and following no redirect, or has its server confirm a stale entry. Throws
 * `UNSUPPORTED` or `TOO_LARGE` for what may not be shared. `charge` is told of bytes as they come, and throws to stop.
 */
export async function fetchEntry(
  crypto: Crypto,
  url: URL,
  stale: Entry | undefined,
  { signal, charge }: { signal: AbortSignal; charge(bytes: number): Promise<void> },
): Promise<Entry> {
  const request = { url: url.href, headers: { 'accept-encoding': 'identity' } }
  const sent = stale?.kind === 'file' ? stale.policy.revalidationHeaders(request) : request.headers
  const response = await fetch(url, { headers: sent as Record<string, string>, redirect: 'manual', signal })
  try {
    const { status, headers } = response
    const answer = { status, headers: Object.fromEntries(pick(headers, POLICY_HEADERS)) }
    answer.headers['cache-control'] &&= answer.headers['cache-control'].toLowerCase()
    if (status === 304 && stale) {
      const { policy, matches } = stale.policy.revalidatedPolicy(request, answer)
      if (matches) return { ...stale, policy: checked(policy, headers) }
    }
    const policy = new CachePolicy(request, answer)
    const location = headers.get('location') ?? ''
    if (REDIRECTS.includes(status) && location && location.length <= MAX_URL_LENGTH) {
      return { kind: 'redirect', policy, location: new URL(location, url).href }
    }
    if (status !== 200) throw new SeedmeshError('NOT_FOUND', `Its server answered ${status}.`)
    checked(policy, headers)
    if (Number(headers.get('content-length')) > MAX_MIRRORED_BYTES) throw tooLarge()
    const { key, size, encoded } = await manifestOf(crypto, response.body ?? [], charge)
    const file: Description = {
      key,
      size,
      manifest: size > INLINE_BYTES ? encoded : new Uint8Array(),
      url: url.href,
      headers: pick(headers, PASSED_HEADERS).map(([name, value]) => ({ name, value })),
      ranges: headers.get('accept-ranges') === 'bytes' && !headers.has('content-encoding'),
    }
    return { kind: 'file', policy, file }
  } finally {
    response.body?.cancel().catch(() => {})
  }
}

function checked(policy: CachePolicy, headers: Headers): CachePolicy {
  const refuse = (why: string): never => {
    throw new SeedmeshError('UNSUPPORTED', why)
  }
  const stored = policy.responseHeaders()
  const varies =
    headers
      .get('vary')
      ?.toLowerCase()
      .split(/\s*,\s*/) ?? []
  if (!policy.storable()) refuse('Its Cache-Control forbids that.')
  if (headers.has('set-cookie') && !/\bpublic\b/.test(`${stored['cache-control']}`)) {
    refuse('It sets a cookie, and its Cache-Control does not say "public".')
  }
  if (!varies.every((it) => HARMLESS_VARY.test(it)))
    refuse('Its Vary says that readers are given different bytes.')
  // The gateway would have to fetch it whole for each reader.
  if (policy.maxAge() === 0 && !stored.etag && !stored['last-modified']) {
    refuse('It has no max-age in its Cache-Control, no ETag and no Last-Modified.')
  }
  return policy
}

/** Holds one chunk at a time. */
async function manifestOf(
  crypto: Crypto,
  body: AsyncIterable<Uint8Array> | Uint8Array[],
  charge: (bytes: number) => Promise<void>,
): Promise<Manifest> {
  const hashes: Uint8Array[] = []
  const chunk = new Uint8Array(CHUNK_BYTES)
  let size = 0
  for await (let part of body) {
    if (size + part.length > MAX_MIRRORED_BYTES) throw tooLarge()
    await charge(part.length)
    while (part.length > 0) {
      const taken = part.subarray(0, CHUNK_BYTES - (size % CHUNK_BYTES))
      chunk.set(taken, size % CHUNK_BYTES)
      size += taken.length
      part = part.subarray(taken.length)
      if (size % CHUNK_BYTES === 0) hashes.push(await crypto.sha256(chunk))
    }
  }
  const rest = chunk.subarray(0, size % CHUNK_BYTES)
  if (size <= INLINE_BYTES) return makeManifest(crypto, size, [rest])
  return makeManifest(crypto, size, rest.length > 0 ? [...hashes, await crypto.sha256(rest)] : hashes)
}

function pick(headers: Headers, names: string[]): [string, string][] {
  const picked = [...headers].filter(([name]) => names.includes(name))
  if (picked.every(([, value]) => value.length <= MAX_HEADER_LENGTH)) return picked
  throw new SeedmeshError('TOO_LARGE', `One of its headers has more than ${MAX_HEADER_LENGTH} characters.`)
}

function tooLarge(): SeedmeshError {
  return new SeedmeshError('TOO_LARGE', `It is larger than ${formatSize(MAX_MIRRORED_BYTES)}.`)
}
