import { fromUtf8, utf8 } from '../../base/bytes.ts'
import { invalidArgument, SeedmeshError } from '../../base/errors.ts'
import { type AuthorId, type DocKey, keyBytes } from '../../base/keys.ts'
import { cipherOf, type DocCipher } from '../../live/model/cipher.ts'
import { encodeName } from '../../live/model/value-codec.ts'
import { MAX_MEMBER_NAME_BYTES } from '../model/entry.ts'
import type { Generation } from '../model/generations.ts'
import { generationOf, sealedIn, withGeneration } from '../model/sealed-value.ts'
import type { Keyring } from './keyring.ts'
import { idBytesOf } from './schedule.ts'

/**
 * The cipher of one of a space's docs: that of an encrypted doc, with a secret for each generation. It follows the
 * keyring, so it seals under the current one, and may open after a `refresh` what it could not before. With the
 * space's own key it blinds the names of docs.
 */
export function spaceCipher(keyring: Keyring, doc: DocKey): DocCipher {
  const { crypto, roster, schedule } = keyring
  const ciphers = new Map<Generation | undefined, DocCipher>()
  const under = (generation: Generation | undefined): DocCipher | undefined => {
    const secret = keyring.secretOf(generation)
    if (secret && !ciphers.has(generation))
      ciphers.set(generation, cipherOf(crypto, doc, schedule.docSecretOf(secret, doc)))
    return ciphers.get(generation)
  }
  const needed = (generation: Generation | undefined): DocCipher => {
    const cipher = under(generation)
    if (cipher) return cipher
    throw new SeedmeshError('FORBIDDEN', "This author has not been given the space's secret.")
  }
  return {
    blind: (name) => needed(keyring.first).blind(name),
    seal(...args) {
      const { current } = keyring
      const sealed = needed(current).seal(...args)
      return withGeneration(idBytesOf(current as Generation), sealed)
    },
    open: (purpose, context, value) =>
      under(roster.fold.generations.get(generationOf(value)))?.open(purpose, context, sealedIn(value)),
  }
}

export function encodeMemberName(name: unknown): Uint8Array {
  if (typeof name === 'string' && utf8(name).length <= MAX_MEMBER_NAME_BYTES) return encodeName(name)
  throw invalidArgument(`name must be text of ${MAX_MEMBER_NAME_BYTES} bytes at most.`)
}

/** Gives the name under which a member created or joined the space. */
export function nameReader(keyring: Keyring): (author: AuthorId) => string | undefined {
  const { crypto, roster, schedule } = keyring
  const cipher = spaceCipher(keyring, roster.key)
  const names = new WeakMap<Uint8Array, string>()
  return (author) => {
    const operation = roster.fold.namings.get(author)?.entry.operation
    if (!operation || !('name' in operation) || !operation.name) return undefined
    if (names.has(operation.name)) return names.get(operation.name)
    // The first entry cannot hold its own hash, so its name does not say its generation.
    const first = operation.type === 'create' ? keyring.secretOf(keyring.first) : undefined
    const opener = first ? cipherOf(crypto, roster.key, schedule.docSecretOf(first, roster.key)) : cipher
    const name = opener.open('value', keyBytes(author), operation.name)
    return name && names.set(operation.name, fromUtf8(name)).get(operation.name)
  }
}
