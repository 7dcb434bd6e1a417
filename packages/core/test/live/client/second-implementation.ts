// Encrypted docs as docs/internals/docs-engine.md describes them. It imports nothing of the product, and uses noble
// where the product in Node uses OpenSSL.
import { gcm } from '@noble/ciphers/aes.js'
import { ed25519 } from '@noble/curves/ed25519.js'
import { hkdf } from '@noble/hashes/hkdf.js'
import { hmac } from '@noble/hashes/hmac.js'
import { scrypt } from '@noble/hashes/scrypt.js'
import { sha256 } from '@noble/hashes/sha2.js'
import { concatBytes, utf8ToBytes as text } from '@noble/hashes/utils.js'
import { decode, encode } from 'cborg'
import { base32 } from 'multiformats/bases/base32'

const unspell = (letters) => base32.baseDecode(letters).subarray(0, 32)
const bigEndian = (number, length) => Buffer.from(number.toString(16).padStart(2 * length, '0'), 'hex')

export const secretIn = (key) => unspell(key.slice(60))

export function stretch(password, plainKey) {
  const salt = text(`seedmesh/password/1\0${plainKey}`)
  return scrypt(text(password.normalize('NFKC')), salt, { N: 65_536, r: 8, p: 2, dkLen: 32 })
}

export function secondImplementation(appKey) {
  const key = appKey.slice(0, 59)
  const derive = (purpose) => hkdf(sha256, secretIn(appKey), undefined, text(`seedmesh/doc/${purpose}/1`), 32)
  const writeSeed = derive('write')
  const writeKey = ed25519.getPublicKey(writeSeed)
  const aead = (nonce, purpose, ...context) =>
    gcm(derive('seal'), nonce, concatBytes(text(`seedmesh/${purpose}/1\0${key}`), ...context))
  const unseal = (sealed, purpose, ...context) =>
    aead(decode(sealed).subarray(0, 12), purpose, ...context).decrypt(decode(sealed).subarray(12))
  const blind = (name) => base32.baseEncode(hmac(sha256, derive('name'), text(name)).subarray(0, 15))
  const signed = (version) => concatBytes(text('seedmesh/update/1\0'), unspell(key.slice(3)), version)

  return {
    blind,
    writeSeed,
    /** Whether the key is that of a doc with this name, this write key, and anyone as its writers. */
    isKeyOfName(name) {
      const digest = sha256(concatBytes(text('seedmesh/doc/2\0'), encode({ kind: 'doc', name, writeKey })))
      return key.startsWith('s1e') && Buffer.from(digest).equals(unspell(key.slice(3)))
    },
    seal(name, value, authorSeed, { nonce, field = blind(name) }) {
      const plain = concatBytes(bigEndian(text(name).length, 2), text(name), encode(value))
      const cipher = aead(nonce, 'value', ed25519.getPublicKey(authorSeed), text(field))
      return encode(concatBytes(nonce, cipher.encrypt(plain)))
    },
    sealEntry(label, value, authorSeed, nonce) {
      const cipher = aead(nonce, 'value', ed25519.getPublicKey(authorSeed), text(label))
      return encode(concatBytes(nonce, cipher.encrypt(encode(value))))
    },
    /** An update of one field. `cosignerSeed: null` leaves the second signature out. */
    write(field, sealed, authorSeed, { timestamp, cosignerSeed = writeSeed }) {
      const leaf = concatBytes(
        Uint8Array.of(2),
        bigEndian(field.length, 2),
        bigEndian(sealed.length, 4),
        text(field),
        sealed,
      )
      const version = concatBytes(bigEndian(timestamp, 8), ed25519.getPublicKey(authorSeed), sha256(leaf))
      const second = cosignerSeed ? [Uint8Array.of(3), ed25519.sign(signed(version), cosignerSeed)] : []
      return concatBytes(version, ed25519.sign(signed(version), authorSeed), ...second, leaf)
    },
    /** The name and the value in an update of one field. Throws unless all of it is authentic. */
    read(update) {
      const [version, author, leaf] = [update.subarray(0, 72), update.subarray(8, 40), update.subarray(201)]
      const authentic =
        ed25519.verify(update.subarray(72, 136), signed(version), author) &&
        ed25519.verify(update.subarray(137, 201), signed(version), writeKey) &&
        Buffer.from(sha256(leaf)).equals(version.subarray(40))
      const field = leaf.subarray(7, 7 + leaf[2])
      const plain = Buffer.from(unseal(leaf.subarray(7 + leaf[2]), 'value', author, field))
      const name = plain.subarray(2, 2 + plain.readUint16BE(0))
      if (!authentic || blind(`${name}`) !== `${Buffer.from(field)}`)
        throw new Error('The update is not authentic.')
      return [`${name}`, decode(plain.subarray(2 + name.length))]
    },
    /** The value of a presence or a broadcast. */
    readSignal(signal) {
      const valueAt = 106 + signal[105]
      const message = concatBytes(text(`seedmesh/signal/1\0${key}`), signal.subarray(64))
      if (!ed25519.verify(signal.subarray(0, 64), message, signal.subarray(73, 105)))
        throw new Error('It is forged.')
      return decode(unseal(signal.subarray(valueAt), 'signal', signal.subarray(64, valueAt)))
    },
  }
}
