// A leaf proves its author as it joins: with the author's public key, and its signature of both peer ids. That
// needs no nonce, as the connection has authenticated the ids: it is of no use to another leaf, or at another gateway.

import { concat, utf8 } from '../base/bytes.ts'
import type { Context } from '../base/context.ts'
import type { Signer } from '../base/crypto.ts'
import { SeedmeshError } from '../base/errors.ts'
import { type AuthorId, encodeKey, type PeerId } from '../base/keys.ts'

const PUBLIC_KEY_BYTES = 32

function claimOf(gatewayId: PeerId, leafId: PeerId): Uint8Array {
  return utf8(`seedmesh user 1\n${gatewayId}\n${leafId}`)
}

export async function proveAuthor(author: Signer, gatewayId: PeerId, leafId: PeerId): Promise<Uint8Array> {
  return concat([author.publicKey, await author.sign(claimOf(gatewayId, leafId))])
}

/** Undefined for an empty proof. Rejects with `FORBIDDEN` for a false one. */
export async function provedAuthor(
  { crypto, id }: Context,
  leafId: PeerId,
  proof: Uint8Array,
): Promise<AuthorId | undefined> {
  if (proof.length === 0) return undefined
  const publicKey = proof.slice(0, PUBLIC_KEY_BYTES)
  if (await crypto.verify(publicKey, claimOf(id, leafId), proof.slice(PUBLIC_KEY_BYTES)))
    return encodeKey('author', publicKey)
  throw new SeedmeshError('FORBIDDEN', "The signature of this peer's author is not valid.")
}
