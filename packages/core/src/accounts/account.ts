// An account is a user's author, sealed by a password. The password, stretched by scrypt, gives two keys: one seals
// the author's seed, and the other, the login key, signs. An account bears the signatures of both its author and its
// login key, so whoever offers one shows a gateway that it knows the password, and the gateway never sees that.
// device.ts is a leaf's side and gateway/ the other. docs/reference/accounts.md has the format.

import { base32 } from 'multiformats/bases/base32'
import { compareBytes, concat, utf8 } from '../base/bytes.ts'
import { type Crypto, NONCE_BYTES, Secret } from '../base/crypto.ts'
import { Account } from './accounts.pb.ts'

export type Password = string | Uint8Array

/** It names the account at gateways and the user's storage on a device, and so neither has the name. */
export function accountIdOf(crypto: Crypto, user: string): string {
  return base32.baseEncode(crypto.sha256Sync(utf8(`seedmesh/user/1\0${user.normalize()}`)).subarray(0, 20))
}

/** The salt has no random part, so that devices which have never met get the same login key. */
export async function stretch(crypto: Crypto, id: string, password: Password): Promise<Secret> {
  const bytes = typeof password === 'string' ? utf8(password.normalize('NFKC')) : password
  return new Secret(await crypto.scrypt(bytes, utf8(`seedmesh/account/1\0${id}`)))
}

export async function seal(
  crypto: Crypto,
  secret: Secret,
  seed: Uint8Array,
  { id, version, createdMs, erasedMs }: Pick<Account, 'id' | 'version' | 'createdMs' | 'erasedMs'>,
): Promise<Account> {
  const author = await crypto.signer(seed)
  const login = await crypto.signer(secret.derive(crypto, 'seedmesh/account/login/1'))
  const nonce = crypto.randomBytes(NONCE_BYTES)
  const sealed = concat([nonce, cipherOf(crypto, secret).sealSync(nonce, seed, utf8(id))])
  const fields = { id, author: author.publicKey, loginKey: login.publicKey, sealed, version }
  const message = signedBytes(fields)
  const [authorSignature, loginSignature] = await Promise.all([author.sign(message), login.sign(message)])
  return { ...fields, authorSignature, loginSignature, createdMs, erasedMs }
}

/** The author's seed, or undefined for a wrong password. */
export function unseal(crypto: Crypto, secret: Secret, { id, sealed }: Account): Uint8Array | undefined {
  const [nonce, rest] = [sealed.subarray(0, NONCE_BYTES), sealed.subarray(NONCE_BYTES)]
  return cipherOf(crypto, secret).openSync(nonce, rest, utf8(id))
}

export async function isAuthentic(crypto: Crypto, account: Account, id: string): Promise<boolean> {
  const message = signedBytes(account)
  return (
    account.id === id &&
    (await crypto.verify(account.author, message, account.authorSignature)) &&
    (await crypto.verify(account.loginKey, message, account.loginSignature))
  )
}

/** A total order: what follows an erasure, then the older of two made apart, then the later password. */
export function isNewer(a: Account, b: Account): boolean {
  const order =
    a.erasedMs - b.erasedMs ||
    a.author.length - b.author.length ||
    b.createdMs - a.createdMs ||
    compareBytes(a.author, b.author) ||
    a.version - b.version ||
    compareBytes(a.sealed, b.sealed)
  return order > 0
}

function cipherOf(crypto: Crypto, secret: Secret): ReturnType<Crypto['aesGcm']> {
  return crypto.aesGcm(secret.derive(crypto, 'seedmesh/account/seal/1'))
}

function signedBytes({ id, author, loginKey, sealed, version }: Partial<Account>): Uint8Array {
  return concat([
    utf8('seedmesh/account/signed/1\0'),
    Account.encode({ id, author, loginKey, sealed, version }),
  ])
}
