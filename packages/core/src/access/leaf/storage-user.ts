// Storage belongs to one user. Otherwise the second to sign in on a device would see the first one's docs, and
// write as the first. A gateway says whom a token names as it admits a leaf, and the storage remembers that.

import { base64url } from 'multiformats/bases/base64'
import { fromUtf8, utf8 } from '../../base/bytes.ts'
import { SeedmeshError } from '../../base/errors.ts'
import type { AccessDeps } from '../deps.ts'

const RECORD = 'user'
const FORMAT = 1

/** `subject` is the `sub` of the user's token, which `authorize` may have mapped to another name. */
type Owner = [format: number, user: string, subject?: string | null]

/**
 * Rejects with `FORBIDDEN` unless the storage is that of the user whom a gateway has found in `token`. Every call
 * then fails too, or it would go on with the local copies.
 */
export async function claimStorage(
  deps: Pick<AccessDeps, 'context' | 'cache' | 'settings'>,
  named: string,
  token: string,
): Promise<void> {
  const { context, cache, settings } = deps
  const claim: Owner = [FORMAT, named, subjectOf(token)]
  const owner = settings.user ?? ownerOf(await cache.records.getOrSet(RECORD, utf8(JSON.stringify(claim))))[1]
  if (owner.normalize() === named.normalize()) return
  const error = settings.user
    ? new SeedmeshError(
        'FORBIDDEN',
        "The option user is not the token's user. Pass the name that the token has.",
      )
    : othersStorage()
  context.calls.stop(error)
  throw error
}

/** The same check before any gateway is asked, as far as a signed token shows whose it is. */
export async function checkStorage({
  cache,
  settings,
}: Pick<AccessDeps, 'cache' | 'settings'>): Promise<void> {
  const subject = !settings.user && typeof settings.token === 'string' && subjectOf(settings.token)
  const stored = subject && (await cache.records.get(RECORD))
  if (stored && (ownerOf(stored)[2] ?? subject) !== subject) throw othersStorage()
}

function ownerOf(record: Uint8Array): Owner {
  const owner: Owner = JSON.parse(fromUtf8(record))
  if (owner[0] === FORMAT) return owner
  throw new SeedmeshError(
    'STORAGE_FAILED',
    "The storage's user is from a newer version of Seedmesh. Upgrade.",
  )
}

function subjectOf(token: string): string | undefined {
  try {
    return JSON.parse(fromUtf8(base64url.baseDecode(token.split('.')[1] as string))).sub
  } catch {
    // It is no JSON Web Token.
    return undefined
  }
}

function othersStorage(): SeedmeshError {
  return new SeedmeshError(
    'FORBIDDEN',
    "This storage has been used by another token's user. Pass createPeer({ user }), so that each has their own.",
  )
}
