// A gateway's side of accounts. They are a replicated set of records. Every offer goes to the account's nearest
// home, so that one gateway makes an account and counts the guesses at its password.

import { RateLimiter } from '../../access/rate-limiter.ts'
import { LOOPBACK, sourceOf } from '../../addresses/source.ts'
import { equalBytes } from '../../base/bytes.ts'
import { invalidArgument, SeedmeshError, withRetry } from '../../base/errors.ts'
import type { GatewayLayers } from '../../routing/deps.ts'
import { recordMethods } from '../../routing/gateway/protocol.ts'
import type { RecordRules } from '../../routing/gateway/records/contract.ts'
import { RecordSet } from '../../routing/gateway/records/record-set.ts'
import { RecordReplication } from '../../routing/gateway/records/replication.ts'
import { RecordStore } from '../../routing/gateway/records/store.ts'
import { accountIdOf, isAuthentic, isNewer } from '../account.ts'
import { Account, type AccountAnswer, type ForwardedOffer } from '../accounts.pb.ts'
import { wrongPassword } from '../device.ts'
import { END_ACCOUNT, JUDGE_ACCOUNT, OFFER_ACCOUNT } from '../protocol.ts'
import { judge } from './verdict.ts'

const MAX_ACCOUNTS = 1_000_000
const METHODS = recordMethods(112, 'accounts')

export const ACCOUNT_ROWS = 'accounts/'

export const ACCOUNT_RULES: RecordRules<Account> = {
  codec: Account,
  check(record) {
    if (!/^[a-z2-7]{32}$/.test(record.id)) throw invalidArgument('An account has a malformed id.')
    return record
  },
  idOf: ({ id }) => id,
  isNewer,
  versionOf: ({ erasedMs, createdMs, sealed }) => `${erasedMs} ${createdMs} ${sealed}`,
  forgetAtMs: () => Number.POSITIVE_INFINITY,
  routingKeysOf: ({ id }) => [ACCOUNT_ROWS + id],
}

/** The accounts that this gateway is a home of, and the requests for all. */
export class GatewayAccounts {
  readonly #deps: GatewayLayers
  readonly #set: RecordSet<Account>
  readonly #store: RecordStore<Account>
  readonly #replication: RecordReplication<Account>
  /** Wrong passwords for one account: a tight limit for each address, so that a stranger cannot lock its user out. */
  readonly #guessesFromAddress = new RateLimiter(1 / 60, 9)
  readonly #guesses = new RateLimiter(5 / 60, 100)
  /** New accounts and wrong passwords from one address, for all accounts. */
  readonly #strangers = new RateLimiter(1 / 6, 500)

  constructor(deps: GatewayLayers) {
    this.#deps = deps
    const { context, wire, cluster, access, cache } = deps
    this.#set = new RecordSet(context.clock, ACCOUNT_RULES)
    const layout = { prefixes: [ACCOUNT_ROWS], rowOf: ({ id }: Account) => ACCOUNT_ROWS + id }
    this.#store = new RecordStore(deps, this.#set, layout)
    this.#replication = new RecordReplication(deps, cluster, {
      store: this.#store,
      methods: METHODS,
      commit: async (_changed, received) => {
        await this.#store.save()
        if (received.some((it) => it.author.length === 0)) await cache.purge()
      },
    })
    wire.serve(OFFER_ACCOUNT, (offer, { peerId, connection, signal }) => {
      const named = access.entitlementOf(peerId)?.user?.normalize()
      if (named !== undefined && named !== offer.user.normalize())
        throw new SeedmeshError('FORBIDDEN', "This account is not that of the token's user.")
      const source = sourceOf(connection.remoteAddress) ?? 'relayed'
      const home = this.#routingKeyOf(offer.user)
      return cluster.askHome(
        home,
        JUDGE_ACCOUNT,
        { offer, source, isVouched: named !== undefined },
        { signal },
      )
    })
    cluster.serve(JUDGE_ACCOUNT, (request, { signal }) => this.#judge(request, signal))
    cluster.serve(END_ACCOUNT, ({ user }) => this.#end(accountIdOf(context.crypto, user)))
  }

  load(): Promise<void> {
    return this.#store.load()
  }

  /**
   * Resolves when the user's account has left its homes' disks, to whether there was one. No device gives it back,
   * and the name is free.
   */
  async erase(user: string): Promise<boolean> {
    const { account } = await this.#deps.cluster.askHome(this.#routingKeyOf(user), END_ACCOUNT, { user })
    return Boolean(account?.author.length)
  }

  stop(): Promise<void> {
    this.#set.stop()
    return this.#store.stop()
  }

  #routingKeyOf(user: string): string {
    return ACCOUNT_ROWS + accountIdOf(this.#deps.context.crypto, user)
  }

  async #end(id: string): Promise<AccountAnswer> {
    const { clock, stopping } = this.#deps.context
    await this.#replication.caughtUp(stopping)
    const account = this.#set.get(id)
    const erasedMs = Math.max(Math.floor(clock.now()), (account?.erasedMs ?? 0) + 1)
    const tombstone = { ...Account.decode(new Uint8Array()), id, erasedMs }
    this.#set.merge([tombstone])
    await this.#replication.publish([tombstone])
    return { account }
  }

  async #judge({ offer, source, isVouched }: ForwardedOffer, signal: AbortSignal): Promise<AccountAnswer> {
    const { crypto, clock } = this.#deps.context
    const id = accountIdOf(crypto, offer?.user ?? '')
    const offered = offer?.account
    if (!offered || !(await isAuthentic(crypto, offered, id)))
      throw invalidArgument('The signatures of this account are not valid.')
    await this.#replication.caughtUp(signal)

    const held = this.#set.get(id)
    const verdict = judge(offered, held, { mustExist: offer.mustExist, isVouched })
    // A device that has the author guesses nothing. Any other is refused before it learns whether it was right.
    const isGuess = held !== undefined && !equalBytes(held.author, offered.author)
    const guesses: Limit[] = [
      [this.#guesses, id],
      [this.#guessesFromAddress, `${id} ${source}`],
    ]
    const strangers: Limit[] = source === LOOPBACK ? [] : [[this.#strangers, source]]
    const limits = [...(isGuess ? guesses : []), ...(isGuess || !held ? strangers : [])]
    if (!limits.every(([limiter, name]) => limiter.allows(name, clock.elapsedMs()))) throw tooManyTries()
    if (verdict !== 'answer') for (const [limiter, name] of limits) limiter.spend(name, 1, clock.elapsedMs())

    if (verdict === 'wrong-password') throw wrongPassword()
    if (verdict === 'none') return {}
    if (!held && this.#set.size >= MAX_ACCOUNTS)
      throw new SeedmeshError('QUOTA_EXCEEDED', `A gateway keeps at most ${MAX_ACCOUNTS} accounts.`)
    const stamps = { createdMs: Math.floor(clock.now()), erasedMs: held?.erasedMs ?? 0 }
    if (verdict !== 'answer') this.#set.merge([verdict === 'make' ? { ...offered, ...stamps } : offered])
    // Also when nothing has changed, as an earlier try may have been cut short.
    const account = this.#set.get(id) as Account
    await Promise.all([this.#store.save(), this.#replication.publish([account])])
    return { account }
  }
}

type Limit = [limiter: RateLimiter, name: string]

function tooManyTries(): SeedmeshError {
  const message = 'Too many wrong passwords or new accounts were tried. Try again in a few minutes.'
  return withRetry('no', new SeedmeshError('RATE_LIMITED', message))
}
