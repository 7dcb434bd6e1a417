import { randomBytes } from 'node:crypto'
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { SeedmeshError } from '#core/base/errors.ts'
import type { Records } from '#core/cache/contract.ts'

// The record is a format version, then an Ed25519 seed.
const FORMAT = 1
const SEED_BYTES = 32

/** The connection identity, made on first use. It lasts as long as the store. */
export async function loadIdentity(records: Records): Promise<PrivateKey> {
  const record = await records.getOrSet('identity', Uint8Array.of(FORMAT, ...randomBytes(SEED_BYTES)))
  if (record[0] === FORMAT && record.length === 1 + SEED_BYTES) {
    return generateKeyPairFromSeed('Ed25519', Uint8Array.from(record.subarray(1)))
  }
  throw new SeedmeshError(
    'STORAGE_FAILED',
    (record[0] ?? 0) > FORMAT
      ? 'The stored identity was written by a newer version of Seedmesh. Upgrade, or use another directory.'
      : 'The stored identity is damaged. Restore the directory from a backup, or use another.',
  )
}
