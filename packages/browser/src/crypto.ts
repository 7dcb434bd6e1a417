import { hmac } from '@noble/hashes/hmac.js'
import { sha256 } from '@noble/hashes/sha2.js'
import { hexToBytes } from '@noble/hashes/utils.js'
import { base64url } from 'multiformats/bases/base64'
import { concat } from '#core/base/bytes.ts'
import { type Aead, type Crypto, SCRYPT_COST, SECRET_BYTES } from '#core/base/crypto.ts'
import { isStrict } from '#core/base/ed25519.ts'
import { hasCode } from '#core/base/errors.ts'
import { onDemand } from '#core/base/on-demand.ts'

const curvesCode = onDemand('signatures', () => import('./curves.ts'))
const aesCode = onDemand('encryption', () => import('./aes.ts'))
const scryptCode = onDemand('passwords', () => import('@noble/hashes/scrypt.js'))

// The DER that precedes a raw Ed25519 seed or X25519 key in PKCS #8 (RFC 8410).
const SEED_PREFIX = Uint8Array.of(48, 46, 2, 1, 0, 48, 5, 6, 3, 43, 101, 112, 4, 34, 4, 32)
const X25519_PREFIX = Uint8Array.of(48, 46, 2, 1, 0, 48, 5, 6, 3, 43, 101, 110, 4, 34, 4, 32)
const X25519_BASE = Uint8Array.from({ length: 32 }, (_, at) => (at ? 0 : 9))
// Below this, the hop to WebCrypto's thread takes longer than hashing in JavaScript.
const SMALL_INPUT_BYTES = 4096

type Bytes = Uint8Array<ArrayBuffer>

/** Absent on a plain-HTTP page. Older browsers have it without Ed25519. */
function subtle(): SubtleCrypto | undefined {
  return globalThis.crypto.subtle
}

function importKey(
  format: 'raw' | 'pkcs8',
  bytes: Uint8Array,
  use: KeyUsage,
): Promise<CryptoKey | undefined> | undefined {
  return subtle()
    ?.importKey(format, bytes as Bytes, 'Ed25519', true, [use])
    .catch(() => undefined)
}

/** Undefined if WebCrypto lacks Ed25519, or refuses the key. */
async function verifyNatively(
  publicKey: Uint8Array,
  message: Uint8Array,
  signature: Uint8Array,
): Promise<boolean | undefined> {
  const key = await importKey('raw', publicKey, 'verify')
  return key && crypto.subtle.verify('Ed25519', key, signature as Bytes, message as Bytes)
}

let nativeAgrees: Promise<boolean> | undefined

/**
 * Whether this browser's verifier follows the rules in ed25519.ts. WebKitGTK's does not, and it also crashes
 * the page on a key that is not on the curve. The key here is the base point plus a point of order 8, and R is
 * the base point. The first signature holds only if the hash is reduced; the second only if it is not, or
 * with the cofactor.
 */
async function probeNative(): Promise<boolean> {
  const key = hexToBytes('98519eadf35b995233b51b5cd23e9cc5a28b639b5a4af0ec903cb960d81b7819')
  const basePoint = `58${'66'.repeat(31)}`
  const accepts = (message: number, s: string): Promise<boolean | undefined> =>
    verifyNatively(key, Uint8Array.of(message), hexToBytes(basePoint + s)).catch(() => undefined)
  return (
    (await accepts(2, '591651814fcac240352761f36a9e7b065a9623bb97153c99f7018e9bb94a000e')) === true &&
    (await accepts(0, '575f4d36ad04009259c24d2344235a4c7047cb345e455e1947ec4f3f8077ac03')) === false
  )
}

let aes: Awaited<ReturnType<typeof aesCode>> | undefined

function aesGcm(key: Uint8Array): Aead {
  const syncCipher = (nonce: Uint8Array, associated: Uint8Array | undefined) => {
    if (!aes) throw new Error('loadSyncCipher has not resolved.')
    return aes.gcm(key, nonce, associated)
  }
  let imported: Promise<CryptoKey> | undefined
  const apply = async (
    use: 'encrypt' | 'decrypt',
    iv: Uint8Array,
    data: Uint8Array,
    additionalData: Uint8Array = new Uint8Array(),
  ): Promise<Uint8Array> => {
    if (!subtle()) return (await aesCode()).gcm(key, iv, additionalData)[use](data)
    imported ??= crypto.subtle.importKey('raw', key as Bytes, 'AES-GCM', false, ['encrypt', 'decrypt'])
    const algorithm = { name: 'AES-GCM', iv, additionalData }
    return new Uint8Array(await crypto.subtle[use](algorithm, await imported, data as Bytes))
  }
  return {
    seal: (...args) => apply('encrypt', ...args),
    // Code that does not load says nothing of the bytes.
    open: (...args) =>
      apply('decrypt', ...args).catch((error) =>
        hasCode(error, 'OFFLINE') ? Promise.reject(error) : undefined,
      ),
    sealSync: (nonce, plain, associated) => syncCipher(nonce, associated).encrypt(plain),
    openSync(nonce, sealed, associated) {
      const cipher = syncCipher(nonce, associated)
      try {
        return cipher.decrypt(sealed)
      } catch {
        return undefined
      }
    },
  }
}

export const browserCrypto: Crypto = {
  async sha256(bytes) {
    const digest = bytes.length > SMALL_INPUT_BYTES && subtle()?.digest('SHA-256', bytes as Bytes)
    return digest ? new Uint8Array(await digest) : sha256(bytes)
  },
  sha256Sync: sha256,
  async signer(seed) {
    const key = await importKey('pkcs8', concat([SEED_PREFIX, seed]), 'sign')
    // WebCrypto tells a private key's public one only in this way.
    const jwk = key && (await crypto.subtle.exportKey('jwk', key).catch(() => undefined))
    if (!key || !jwk?.x) {
      const { ed25519 } = await curvesCode()
      return { publicKey: ed25519.getPublicKey(seed), sign: async (message) => ed25519.sign(message, seed) }
    }
    return {
      publicKey: base64url.baseDecode(jwk.x),
      sign: async (message) => new Uint8Array(await crypto.subtle.sign('Ed25519', key, message as Bytes)),
    }
  },
  async verify(publicKey, message, signature) {
    if (!isStrict(publicKey, signature)) return false
    nativeAgrees ??= probeNative()
    // Code that does not load is an error, since false would drop a good update.
    if (!(await nativeAgrees)) return (await curvesCode()).verifyCofactorless(publicKey, message, signature)
    return (await verifyNatively(publicKey, message, signature).catch(() => false)) === true
  },
  async x25519(privateKey) {
    const key = await subtle()
      ?.importKey('pkcs8', concat([X25519_PREFIX, privateKey]) as Bytes, 'X25519', false, ['deriveBits'])
      .catch(() => undefined)
    const sharedSecret = async (publicKey: Uint8Array): Promise<Uint8Array> => {
      if (!key) return (await curvesCode()).x25519.getSharedSecret(privateKey, publicKey)
      const other = await crypto.subtle.importKey('raw', publicKey as Bytes, 'X25519', false, [])
      return new Uint8Array(await crypto.subtle.deriveBits({ name: 'X25519', public: other }, key, 256))
    }
    return { publicKey: await sharedSecret(X25519_BASE), sharedSecret }
  },
  randomBytes: (length) => crypto.getRandomValues(new Uint8Array(length)),
  aesGcm,
  async loadSyncCipher() {
    aes = await aesCode()
  },
  hmacSha256: (key, message) => hmac(sha256, key, message),
  // It yields rarely: where it must yield to a timer, a hidden tab waits a second each time.
  scrypt: async (password, salt) =>
    (await scryptCode()).scryptAsync(password, salt, { ...SCRYPT_COST, dkLen: SECRET_BYTES, asyncTick: 100 }),
}
