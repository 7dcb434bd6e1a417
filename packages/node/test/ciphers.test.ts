import { hkdfSync } from 'node:crypto'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { Secret } from '#core/base/crypto.ts'
import { browserCrypto } from '../../browser/src/crypto.ts'
import { nodeCrypto } from '../src/crypto.ts'

const bytes = (length) => fc.uint8Array({ minLength: length, maxLength: length })

test('OpenSSL, WebCrypto and noble seal alike, and each refuses what was changed or cut', async () => {
  await browserCrypto.loadSyncCipher()
  const any = fc.uint8Array({ maxLength: 100 })
  const property = fc.asyncProperty(bytes(32), bytes(12), any, any, async (key, nonce, plain, associated) => {
    const sealed = nodeCrypto.aesGcm(key).sealSync(nonce, plain, associated)
    for (const aead of [nodeCrypto.aesGcm(key), browserCrypto.aesGcm(key)]) {
      for (const [seal, open] of [
        [aead.seal, aead.open],
        [aead.sealSync, aead.openSync],
      ]) {
        expect(await seal(nonce, plain, associated)).toEqual(sealed)
        expect(await open(nonce, sealed, associated)).toEqual(plain)
        expect(await open(nonce, sealed.with(0, sealed[0] ^ 1), associated)).toBeUndefined()
        expect(await open(nonce, sealed.slice(0, -4), associated)).toBeUndefined()
        expect(await open(nonce, sealed, Uint8Array.of(...associated, 1))).toBeUndefined()
      }
    }
  })
  await fc.assert(property, { seed: 1, numRuns: 30 })
})

test("a secret derives what OpenSSL's HKDF does, in both runtimes", () => {
  const property = fc.property(
    bytes(32),
    fc.string(),
    fc.option(bytes(16), { nil: undefined }),
    (secret, label, salt) => {
      const expected = new Uint8Array(hkdfSync('sha256', secret, salt ?? '', label, 32))
      for (const crypto of [nodeCrypto, browserCrypto]) {
        expect(new Secret(secret).derive(crypto, label, salt)).toEqual(expected)
      }
    },
  )
  fc.assert(property, { seed: 1, numRuns: 30 })
})
