// A second implementation of the formats in docs/internals/file-formats.md. It shares no code with the product,
// and its ciphers are noble's where the product's are OpenSSL's.
import { gcm } from '@noble/ciphers/aes.js'
import { hkdf } from '@noble/hashes/hkdf.js'
import { sha256 } from '@noble/hashes/sha2.js'

const ALPHABET = 'abcdefghijklmnopqrstuvwxyz234567'
export const SEALED_PIECE = 262_144
export const PLAIN_PIECE = SEALED_PIECE - 16

function crc24(bytes) {
  let crc = 0xb704ce
  for (const byte of bytes) {
    crc ^= byte << 16
    for (let bit = 0; bit < 8; bit++) crc = crc & 0x800000 ? (crc << 1) ^ 0x1864cfb : crc << 1
  }
  return Buffer.of(crc >> 16, crc >> 8, crc)
}

/** `text`, followed by the bytes and their checksum in base32. */
export function extend(text, bytes) {
  const all = [...bytes, ...crc24([...Buffer.from(text), ...bytes])]
  const bits = all.map((it) => it.toString(2).padStart(8, '0')).join('')
  return text + bits.replace(/.{5}/g, (five) => ALPHABET[Number.parseInt(five, 2)])
}

function bytesIn(base32) {
  const bits = [...base32].map((it) => ALPHABET.indexOf(it).toString(2).padStart(5, '0')).join('')
  return Buffer.from(bits.match(/.{8}/g).map((it) => Number.parseInt(it, 2))).subarray(0, -3)
}

export const hashIn = (key) => bytesIn(key.slice(3, 59))
export const secretIn = (key) => bytesIn(key.slice(-56))
export const withSecret = (key, secret) => extend(`${key}k`, secret)

function cipher(secret, index, isLast) {
  const key = hkdf(sha256, secret, undefined, Buffer.from('seedmesh blob 1'), 32)
  return gcm(key, Buffer.from(`${index.toString(16).padStart(22, '0')}0${Number(isLast)}`, 'hex'))
}

const packCipher = (cipherKey) => gcm(cipherKey, Buffer.from('1'.padStart(24, '0'), 'hex'))

/** The pack that a plain folder makes of these contents. */
export function makePack(contents) {
  const hashes = contents.map((it) => sha256(it))
  const salt = sha256(Buffer.concat(hashes))
  return Buffer.concat(
    contents.map((it, i) => packCipher(sha256(Buffer.concat([salt, hashes[i]]))).encrypt(it)),
  )
}

function split(bytes, length) {
  const count = Math.ceil(bytes.length / length) || 1
  return Array.from({ length: count }, (_, i) => bytes.subarray(i * length, (i + 1) * length))
}

export function sealPieces(secret, plain) {
  return split(plain, PLAIN_PIECE).map((it, i, all) => cipher(secret, i, i === all.length - 1).encrypt(it))
}

export function open(secret, sealed) {
  return Buffer.concat(
    split(sealed, SEALED_PIECE).map((it, i, all) => cipher(secret, i, i === all.length - 1).decrypt(it)),
  )
}

/** The index of a plain folder, whatever its rows say. Each row is `{ path, type, size, blob, offset }`. */
export function makeIndex(blobKeys, rows) {
  const head = Buffer.of(1, 0, 0, 0, 0, 0)
  head.writeUInt32BE(blobKeys.length, 2)
  const encoded = rows.map(({ path, type = 'text/plain', size = 0, blob = 0, offset = 0xffffffff }) => {
    const row = Buffer.alloc(19)
    row.writeBigUInt64BE(BigInt(size))
    row.writeUInt32BE(blob, 8)
    row.writeUInt32BE(offset, 12)
    row.writeUInt16BE(Buffer.byteLength(path), 16)
    row[18] = type.length
    return Buffer.concat([row, Buffer.from(path + type)])
  })
  return Buffer.concat([head, ...blobKeys.map(hashIn), ...encoded])
}

/** Puts a folder that `putFiles` would refuse to make. Every row names one blob, with `content` in it. */
export async function putForgedFolder(peer, rows, content = 'forged') {
  const sized = rows.map((row) => ({ size: content.length, ...row }))
  return extend('s1f', hashIn(await peer.put(makeIndex([await peer.put(content)], sized))))
}

/** Every file of a folder as `{ path, type, data }`. `getBlob` gives the stored bytes of a storage key. */
export async function readFolder(key, getBlob) {
  const index = Buffer.from(await getBlob(extend('s1b', hashIn(key))))
  const isEncrypted = index[1] === 1
  const rest = index.subarray(6 + 32 * index.readUInt32BE(2))
  let listing = isEncrypted ? open(secretIn(key), rest) : rest
  const files = []
  while (listing.length > 0) {
    const [size, blob, offset] = [
      Number(listing.readBigUInt64BE()),
      listing.readUInt32BE(8),
      listing.readUInt32BE(12),
    ]
    const typeAt = 19 + listing.readUInt16BE(16)
    const secretAt = typeAt + listing[18]
    const isSealed = isEncrypted || (index[1] === 2 && offset !== 0xffffffff)
    const end = secretAt + (isSealed ? 32 : 0)
    const secret = listing.subarray(secretAt, end)
    const whole = Buffer.from(await getBlob(extend('s1b', index.subarray(6 + 32 * blob, 38 + 32 * blob))))
    const stored = offset === 0xffffffff ? whole : whole.subarray(offset, offset + size + (isSealed ? 16 : 0))
    files.push({
      path: listing.toString('utf8', 19, typeAt),
      type: listing.toString('utf8', typeAt, secretAt),
      data: isEncrypted ? open(secret, stored) : isSealed ? packCipher(secret).decrypt(stored) : stored,
    })
    listing = listing.subarray(end)
  }
  return files
}
