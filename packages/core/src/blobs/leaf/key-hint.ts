// A key lets whoever has it read the blob, and a leaf that holds one file of a folder may have no right to the others.
// So a leaf is asked about a blob by the start of its key, and is told the rest only once it has shown that it knows it.
import { utf8 } from '../../base/bytes.ts'
import type { Crypto } from '../../base/crypto.ts'
import type { BlobKey, PeerId } from '../../base/keys.ts'

/** The kind and 80 bits: too many to collide, and 176 bits stay unknown. */
const HINT_LETTERS = 19
const PROOF_BYTES = 16

export function hintOf(key: string): string {
  return key.slice(0, HINT_LETTERS)
}

/** It names the holder, so that no leaf can pass another's on as its own. */
export function proofOf(crypto: Crypto, key: BlobKey, holder: PeerId): Uint8Array {
  return crypto.sha256Sync(utf8(`seedmesh have ${key} ${holder}`)).subarray(0, PROOF_BYTES)
}
