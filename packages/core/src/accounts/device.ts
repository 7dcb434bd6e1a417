import type { Gateways } from '../access/contract.ts'
import { concat, equalBytes } from '../base/bytes.ts'
import type { Crypto } from '../base/crypto.ts'
import { SeedmeshError } from '../base/errors.ts'
import type { PeerId } from '../base/keys.ts'
import type { Records } from '../cache/contract.ts'
import type { Wire } from '../wire/contract.ts'
import { accountIdOf, isAuthentic, isNewer, type Password, seal, stretch, unseal } from './account.ts'
import { type Account, StoredAccount } from './accounts.pb.ts'
import { OFFER_ACCOUNT } from './protocol.ts'

const RECORD = 'account'
const FORMAT = 1
const UNSTAMPED = { version: 0, createdMs: 0, erasedMs: 0 }

/** A leaf's way to its gateways. */
export interface Link {
  gateways: Gateways
  wire: Wire
}

/** Runs `work` with a leaf that can reach the gateways. */
export type WithLink = <T>(work: (link: Link, signal: AbortSignal) => Promise<T>) => Promise<T>

interface SignedIn {
  seed: Uint8Array
  account: Account
}

/** One user's account on this device. Once signed in, the device has the author's seed, and needs no password. */
export class DeviceAccount {
  readonly id: string
  readonly #crypto: Crypto
  readonly #records: Records
  readonly #user: string

  constructor(crypto: Crypto, records: Records, user: string) {
    this.#crypto = crypto
    this.#records = records
    this.#user = user
    this.id = accountIdOf(crypto, user)
  }

  /** Read each time, as another tab may have changed it. */
  async stored(): Promise<SignedIn | undefined> {
    const bytes = await this.#records.get(RECORD)
    if (!bytes) return undefined
    if (bytes[0] === FORMAT) return StoredAccount.decode(bytes.subarray(1)) as SignedIn
    throw new SeedmeshError(
      'STORAGE_FAILED',
      'The stored account is from a newer version of Seedmesh. Upgrade.',
    )
  }

  /** Checks the password here if it can, and else at a gateway. A new account gets the author of `ownSeed`. */
  async signIn(password: Password, ownSeed: Uint8Array, withLink: WithLink): Promise<void> {
    const crypto = this.#crypto
    const [secret, known] = await Promise.all([stretch(crypto, this.id, password), this.stored()])
    if (known && unseal(crypto, secret, known.account)) return
    // On a known device the password is wrong, or was changed on another. Neither may make an account.
    const offered = await seal(crypto, secret, ownSeed, { id: this.id, ...UNSTAMPED })
    const account = await withLink((link, signal) => this.#ask(link, offered, signal, known !== undefined))
    const seed = account && unseal(crypto, secret, account)
    if (!account || !seed) throw wrongPassword()
    // A gateway with an old copy must not bring back an old password, nor another account take over this storage.
    if (known && !equalBytes(account.author, known.account.author)) throw superseded()
    if (known && !isNewer(account, known.account)) throw wrongPassword()
    await this.#store({ seed, account })
  }

  /** Without an account it makes one, for the author of `seed`. */
  async changePassword(password: Password, seed: Uint8Array, link: Link, signal: AbortSignal): Promise<void> {
    const secret = await stretch(this.#crypto, this.id, password)
    // It goes round again only if another device has changed the password first.
    for (let last = (await this.stored())?.account ?? UNSTAMPED; ; ) {
      const offered = await seal(this.#crypto, secret, seed, {
        ...last,
        id: this.id,
        version: last.version + 1,
      })
      const account = await this.#ask(link, offered, signal)
      if (!account || !equalBytes(account.author, offered.author)) throw superseded()
      if (equalBytes(account.sealed, offered.sealed)) return this.#store({ seed, account })
      last = account
    }
  }

  /** Gives the account back to a gateway that has lost it, and learns of a new password. */
  async reconcile(wire: Wire, gatewayId: PeerId): Promise<void> {
    const before = await this.stored()
    if (!before) return
    const account = await this.#offer(wire, gatewayId, before.account, {})
    if (!account || !equalBytes(account.author, before.account.author)) throw superseded()
    const known = await this.stored()
    if (known && isNewer(account, known.account)) await this.#store({ ...known, account })
  }

  #ask(link: Link, account: Account, signal: AbortSignal, mustExist = false): Promise<Account | undefined> {
    const offer = (id: PeerId): Promise<Account | undefined> =>
      this.#offer(link.wire, id, account, { signal, mustExist })
    return link.gateways.ask(offer, { signal })
  }

  async #offer(
    wire: Wire,
    gatewayId: PeerId,
    offered: Account,
    { signal, mustExist }: { signal?: AbortSignal; mustExist?: boolean },
  ): Promise<Account | undefined> {
    const request = { user: this.#user, account: offered, mustExist }
    const { account } = await wire.request(gatewayId, OFFER_ACCOUNT, request, { signal })
    if (!account || (await isAuthentic(this.#crypto, account, this.id))) return account
    throw new SeedmeshError('FORBIDDEN', 'The gateway gave an account whose signatures are not valid.')
  }

  #store(signedIn: SignedIn): Promise<void> {
    return this.#records.set(RECORD, concat([Uint8Array.of(FORMAT), StoredAccount.encode(signedIn)]))
  }
}

export function wrongPassword(): SeedmeshError {
  return new SeedmeshError('FORBIDDEN', 'The password is wrong for this user.')
}

function superseded(): SeedmeshError {
  return new SeedmeshError(
    'FORBIDDEN',
    "This device's account has been erased, or the gateways have another for this user. The device goes on with " +
      'its own author. To change over, open the user without a password, keep exportAuthor(), signOut() and sign in again.',
  )
}
