import { concat } from '../../base/bytes.ts'
import type { Crypto, Signer } from '../../base/crypto.ts'
import { SeedmeshError } from '../../base/errors.ts'
import { type AuthorId, encodeKey, keyBytes } from '../../base/keys.ts'
import type { Records } from '../../cache/contract.ts'

const RECORD = 'author'
const FORMAT = 1

/** The identity that signs this peer's writes. */
export interface Author {
  readonly id: AuthorId
  readonly secret: string
  readonly signer: Signer
}

/** A secret that the app gives is used in place of the stored one, which is left as it is. */
export async function loadAuthor(
  crypto: Crypto,
  records: Records,
  given: string | undefined,
): Promise<Author> {
  const seed = given ? keyBytes(given) : await storedSeed(crypto, records)
  const signer = await crypto.signer(seed)
  return { id: encodeKey('author', signer.publicKey), secret: encodeKey('secret', seed), signer }
}

async function storedSeed(crypto: Crypto, records: Records): Promise<Uint8Array> {
  const record = await records.getOrSet(RECORD, concat([Uint8Array.of(FORMAT), crypto.randomBytes(32)]))
  if (record[0] === FORMAT && record.length === 33) return record.subarray(1)
  throw new SeedmeshError(
    'STORAGE_FAILED',
    'The stored author is damaged, or from a newer version of Seedmesh. Upgrade, or pass the author option.',
  )
}
