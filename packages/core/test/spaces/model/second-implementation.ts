// A space's keys as docs/internals/spaces.md describes them, with HPKE written out from RFC 9180. It imports nothing
// of the product, and uses noble where the product in Node uses OpenSSL and the hpke package.
import { gcm } from '@noble/ciphers/aes.js'
import { ed25519, x25519 } from '@noble/curves/ed25519.js'
import { expand, extract, hkdf } from '@noble/hashes/hkdf.js'
import { hmac } from '@noble/hashes/hmac.js'
import { sha256 } from '@noble/hashes/sha2.js'
import { concatBytes as concat, bytesToHex as hex, utf8ToBytes as text } from '@noble/hashes/utils.js'
import { decode, encode } from 'cborg'
import { base32 } from 'multiformats/bases/base32'

const NONE = new Uint8Array(0)
const unspell = (key) => base32.baseDecode(key.slice(3)).subarray(0, 32)
const cut = (bytes, size) =>
  Array.from({ length: bytes.length / size }, (_, at) => bytes.slice(at * size, (at + 1) * size))

/** Base mode's AEAD, for the first message. */
function hpkeContext(dh, enc, recipient, info) {
  const labeled = (suite) => ({
    extract: (salt, label, ikm) => extract(sha256, concat(text('HPKE-v1'), suite, text(label), ikm), salt),
    expand: (prk, label, context, length) =>
      expand(
        sha256,
        prk,
        concat(Uint8Array.of(0, length), text('HPKE-v1'), suite, text(label), context),
        length,
      ),
  })
  const kem = labeled(concat(text('KEM'), Uint8Array.of(0, 0x20)))
  const all = labeled(concat(text('HPKE'), Uint8Array.of(0, 0x20, 0, 1, 0, 2)))
  const shared = kem.expand(kem.extract(NONE, 'eae_prk', dh), 'shared_secret', concat(enc, recipient), 32)
  const context = concat(
    Uint8Array.of(0),
    all.extract(NONE, 'psk_id_hash', NONE),
    all.extract(NONE, 'info_hash', info),
  )
  const secret = all.extract(shared, 'secret', NONE)
  return gcm(all.expand(secret, 'key', context, 32), all.expand(secret, 'base_nonce', context, 12))
}

export function readInvitation(invitation) {
  const bytes = base32.baseDecode(invitation.slice(3))
  if (hex(sha256(bytes.subarray(0, 64)).subarray(0, 6)) !== hex(bytes.subarray(64)))
    throw new Error('A wrong checksum')
  return { spaceHash: bytes.subarray(0, 32), seed: bytes.subarray(32, 64) }
}

/** What the holder of an Ed25519 seed can do with `entries`, which are `{ author, value }`, parents first. */
export function secondImplementation(space, entries, ownSeed) {
  const own = hex(ed25519.getPublicKey(ownSeed))
  const label = (purpose, context) => concat(text(`seedmesh/space/${purpose}/1\0${space}`), context)
  const derive = (key, purpose, context = NONE) => expand(sha256, key, label(purpose, context), 32)
  const link = (key, purpose, commitment) => gcm(derive(key, purpose, commitment), new Uint8Array(12))
  const hashOf = ({ author, value }) => sha256(concat(text('seedmesh/roster/1\0'), unspell(author), value))
  const unwrap = (wrap, commitment) => {
    const privateKey = ed25519.utils.toMontgomerySecret(ownSeed)
    const dh = x25519.getSharedSecret(privateKey, wrap.subarray(0, 32))
    const context = hpkeContext(
      dh,
      wrap.subarray(0, 32),
      x25519.getPublicKey(privateKey),
      label('wrap', commitment),
    )
    return context.decrypt(wrap.subarray(32))
  }
  const wrap = (holder, secret, commitment) => {
    const ephemeral = sha256(concat(secret, holder))
    const [enc, recipient] = [x25519.getPublicKey(ephemeral), ed25519.utils.toMontgomery(holder)]
    const context = hpkeContext(
      x25519.getSharedSecret(ephemeral, recipient),
      enc,
      recipient,
      label('wrap', commitment),
    )
    return concat(enc, context.encrypt(secret))
  }

  const generations = new Map()
  const learn = (generation, secret) => {
    if (hex(derive(secret, 'commitment', text(generation.signer))) !== hex(generation.commitment))
      throw new Error('A wrong commitment')
    generation.secret = secret
    for (const [id, sealed] of generation.earlier) {
      const earlier = generations.get(hex(id))
      learn(earlier, link(secret, 'earlier', earlier.commitment).decrypt(sealed))
    }
  }
  for (const entry of entries) {
    const { type, rotation, shares = [], ...fields } = decode(entry.value)[2]
    if (
      type === 'join' &&
      !ed25519.verify(fields.proof, text(`seedmesh/join/1\0${space}${entry.author}`), fields.invitation)
    )
      throw new Error('A wrong proof')
    const place = cut(fields.members ?? fields.key ?? unspell(entry.author), 32)
      .map(hex)
      .indexOf(own)
    for (const [id, wraps] of place < 0 ? [] : shares) {
      const generation = generations.get(hex(id))
      learn(generation, unwrap(cut(wraps, 80)[place], generation.commitment))
    }
    if (!rotation) continue
    const { members, invitations, wraps, base, commitment } = rotation
    const generation = { ...rotation, id: hashOf(entry).subarray(0, 16), signer: entry.author }
    generations.set(hex(generation.id), generation)
    const at = cut(concat(members, invitations), 32).map(hex).indexOf(own)
    const baseSeed = base && generations.get(hex(base[0])).seed
    if (at >= members.length / 32) learn(generation, unwrap(cut(wraps, 80)[at], commitment))
    else if (at >= 0) generation.seed = unwrap(cut(wraps, 80)[at], commitment)
    else if (baseSeed) generation.seed = link(baseSeed, 'next', commitment).decrypt(base[1])
    if (generation.seed) learn(generation, derive(generation.seed, 'secret'))
  }

  const [first] = generations.values()
  const docKey = ({ secret }, doc, purpose) =>
    hkdf(sha256, derive(secret, 'doc', text(doc)), undefined, text(`seedmesh/doc/${purpose}/1`), 32)
  const unseal = (generation, doc, context, bytes) => {
    const associated = concat(text(`seedmesh/value/1\0${doc}`), context)
    const aead = gcm(docKey(generation, doc, 'seal'), bytes.subarray(0, 12), associated)
    return new TextDecoder().decode(aead.decrypt(bytes.subarray(12)))
  }
  const open = (doc, context, value) => {
    const [id, bytes] = decode(value)
    const generation = generations.get(hex(id))
    return generation.secret && unseal(generation, doc, context, bytes)
  }
  return {
    open,
    blind: (doc, name) =>
      base32.baseEncode(hmac(sha256, docKey(first, doc, 'name'), text(name)).subarray(0, 15)),
    names: () =>
      entries.flatMap(({ author, value }) => {
        const { type, name } = decode(value)[2]
        if (!name) return []
        return type === 'create'
          ? unseal(first, space, unspell(author), decode(name))
          : open(space, unspell(author), name)
      }),
    /** A rotation by `signer` for these members, after the last entry. */
    rotate(signer, members, seed) {
      const last = [...generations.values()].at(-1)
      const secret = derive(seed, 'secret')
      const commitment = derive(secret, 'commitment', text(signer))
      const rotation = {
        commitment,
        members: concat(...members.map(unspell)),
        invitations: NONE,
        wraps: concat(...members.map((it) => wrap(unspell(it), seed, commitment))),
        earlier: [[last.id, link(secret, 'earlier', last.commitment).encrypt(last.secret)]],
      }
      return encode([1, hashOf(entries.at(-1)), { type: 'rotate', retires: NONE, rotation }])
    },
  }
}
