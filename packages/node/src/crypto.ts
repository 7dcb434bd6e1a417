import {
  createCipheriv,
  createDecipheriv,
  createHmac,
  createPrivateKey,
  createPublicKey,
  diffieHellman,
  hash,
  type KeyObject,
  randomFillSync,
  scrypt,
  sign,
  verify,
} from 'node:crypto'
import { concat, MIB } from '#core/base/bytes.ts'
import { type Aead, type Crypto, SCRYPT_COST, SECRET_BYTES, TAG_BYTES } from '#core/base/crypto.ts'
import { isStrict } from '#core/base/ed25519.ts'
import { LruMap } from '#core/base/lru-map.ts'
import { discard } from './discard.ts'

// The DER that precedes a raw Ed25519 seed or X25519 key in PKCS #8 (RFC 8410).
const SEED_PREFIX = Buffer.from('302e020100300506032b657004220420', 'hex')
const X25519_PREFIX = Buffer.from('302e020100300506032b656e04220420', 'hex')
const MAX_CACHED_KEYS = 1024

// Importing a key costs about as much as verifying with it, and the same authors sign again and again.
const publicKeys = new LruMap<string, KeyObject>(MAX_CACHED_KEYS)

function importPublicKey(bytes: Uint8Array): KeyObject {
  const x = Buffer.from(bytes).toString('base64url')
  let key = publicKeys.touch(x)
  if (!key) {
    key = createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x } })
    publicKeys.set(x, key)
  }
  return key
}

/** So many signatures of one turn are checked on this thread, where a lone one is done soonest. */
const INLINE_CHECKS = 8
let checksThisTurn = 0

/** A page of a doc has thousands, which the thread pool spreads over the cores. */
function checkSignature(
  key: KeyObject,
  message: Uint8Array,
  signature: Uint8Array,
): boolean | Promise<boolean> {
  if (checksThisTurn++ === 0) {
    queueMicrotask(() => {
      checksThisTurn = 0
    })
  }
  if (checksThisTurn <= INLINE_CHECKS) return verify(null, message, key, signature)
  return new Promise((resolve) =>
    verify(null, message, key, signature, (error, valid) => resolve(!error && valid)),
  )
}

/** By way of a string: a Buffer for the digest costs as much as hashing a doc's field does. */
function sha256Sync(bytes: Uint8Array): Uint8Array {
  const text = hash('sha256', bytes, 'binary')
  const digest = new Uint8Array(text.length)
  for (let at = 0; at < text.length; at++) digest[at] = text.charCodeAt(at)
  return digest
}

function aesGcm(key: Uint8Array): Aead {
  const sealSync: Aead['sealSync'] = (nonce, plain, associated) => {
    const cipher = createCipheriv('aes-256-gcm', key, nonce)
    if (associated) cipher.setAAD(associated)
    const body = cipher.update(plain)
    const sealed = concat([body, cipher.final(), cipher.getAuthTag()])
    discard(body)
    return sealed
  }
  const openSync: Aead['openSync'] = (nonce, sealed, associated) => {
    try {
      // Without a stated length, Node accepts a tag that has been cut short.
      const cipher = createDecipheriv('aes-256-gcm', key, nonce, { authTagLength: TAG_BYTES })
      cipher.setAuthTag(sealed.subarray(-TAG_BYTES))
      if (associated) cipher.setAAD(associated)
      const plain = cipher.update(sealed.subarray(0, -TAG_BYTES))
      cipher.final()
      return new Uint8Array(plain.buffer, plain.byteOffset, plain.length)
    } catch {
      return undefined
    }
  }
  return {
    seal: async (...args) => sealSync(...args),
    open: async (...args) => openSync(...args),
    sealSync,
    openSync,
  }
}

export const nodeCrypto: Crypto = {
  sha256: async (bytes) => sha256Sync(bytes),
  sha256Sync,
  async signer(seed) {
    const key = createPrivateKey({ format: 'der', type: 'pkcs8', key: Buffer.concat([SEED_PREFIX, seed]) })
    const spki = createPublicKey(key).export({ format: 'der', type: 'spki' })
    return {
      publicKey: new Uint8Array(spki.subarray(-32)),
      sign: async (message) => new Uint8Array(sign(null, message, key)),
    }
  },
  async verify(publicKey, message, signature) {
    try {
      return (
        isStrict(publicKey, signature) &&
        (await checkSignature(importPublicKey(publicKey), message, signature))
      )
    } catch {
      return false
    }
  },
  async x25519(bytes) {
    const der = Buffer.concat([X25519_PREFIX, bytes])
    const privateKey = createPrivateKey({ format: 'der', type: 'pkcs8', key: der })
    return {
      publicKey: new Uint8Array(Buffer.from(privateKey.export({ format: 'jwk' }).x as string, 'base64url')),
      async sharedSecret(other) {
        const x = Buffer.from(other).toString('base64url')
        const publicKey = createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'X25519', x } })
        return new Uint8Array(diffieHellman({ privateKey, publicKey }))
      },
    }
  },
  randomBytes: (length) => randomFillSync(new Uint8Array(length)),
  aesGcm,
  hmacSha256: (key, message) => new Uint8Array(createHmac('sha256', key).update(message).digest()),
  scrypt: (password, salt) =>
    new Promise((resolve, reject) => {
      scrypt(password, salt, SECRET_BYTES, { ...SCRYPT_COST, maxmem: 128 * MIB }, (error, bytes) =>
        error ? reject(error) : resolve(new Uint8Array(bytes)),
      )
    }),
}
