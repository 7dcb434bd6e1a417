// Ed25519 and X25519 in JavaScript, for a page whose WebCrypto lacks them or cannot be relied on.
import { ed25519, x25519 } from '@noble/curves/ed25519.js'
import { bytesToNumberLE } from '@noble/curves/utils.js'
import { sha512 } from '@noble/hashes/sha2.js'
import { concat, equalBytes } from '#core/base/bytes.ts'

// A page makes a handful of keys, for which the default table takes far longer to build than it saves.
ed25519.Point.BASE.precompute(3)

export { ed25519, x25519 }

/** RFC 8032's `[S]B = R + [k]A`. noble's own `verify` multiplies by the cofactor, and so accepts more. */
export function verifyCofactorless(
  publicKey: Uint8Array,
  message: Uint8Array,
  signature: Uint8Array,
): boolean {
  const { Point } = ed25519
  try {
    const r = signature.subarray(0, 32)
    const k = Point.Fn.create(bytesToNumberLE(sha512(concat([r, publicKey, message]))))
    const sB = Point.BASE.multiplyUnsafe(bytesToNumberLE(signature.subarray(32)))
    return equalBytes(sB.subtract(Point.fromBytes(publicKey).multiplyUnsafe(k)).toBytes(), r)
  } catch {
    return false
  }
}
