import { createCipheriv, createDecipheriv, getCiphers } from 'node:crypto'
import { type ICryptoInterface, pureJsCrypto } from '@libp2p/noise'
import { type OneTimeCipher, TAG_BYTES } from '#core/transport/noise-aes/record-codec.ts'
import { discard, noteSent } from '../discard.ts'

const NONCE = new Uint8Array(12)

export const nodeCipher: OneTimeCipher = {
  discard,
  seal(key, plaintext) {
    const cipher = createCipheriv('aes-256-gcm', key, NONCE)
    const parts = Array.from(plaintext, (part) => cipher.update(part))
    cipher.final()
    for (const part of plaintext) noteSent(part)
    return [...parts, cipher.getAuthTag()]
  },
  open(key, sealed) {
    const end = sealed.byteLength - TAG_BYTES
    const decipher = createDecipheriv('aes-256-gcm', key, NONCE, { authTagLength: TAG_BYTES })
    decipher.setAuthTag(sealed.subarray(end))
    const parts = Array.from(sealed.sublist(0, end), (part) => decipher.update(part))
    decipher.final()
    return parts
  },
}

/** Noise takes ChaCha20 from `node:crypto` for messages of 1,200 bytes and up, and Bun's lacks it. */
export function noiseCrypto(): ICryptoInterface | undefined {
  return getCiphers().includes('chacha20-poly1305') ? undefined : pureJsCrypto
}
