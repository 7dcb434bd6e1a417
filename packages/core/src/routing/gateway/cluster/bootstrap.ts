import { sleep } from '../../../base/async/abort.ts'
import { type Backoff, backoffMs } from '../../../base/async/backoff.ts'
import { withDeadline } from '../../../base/async/deadline.ts'
import { hasCode, messageOf } from '../../../base/errors.ts'
import type { PeerId } from '../../../base/keys.ts'
import { LruMap } from '../../../base/lru-map.ts'
import type { ClusterDeps } from '../../deps.ts'
import type { Dht } from '../dht/contract.ts'
import { closest } from '../dht/keyspace.ts'
import type { Lookups } from '../dht/lookup.ts'
import { type Contact, entryOf, type PeerTable } from '../dht/peer-table.ts'
import { CONTACT_TIMEOUT_MS, type Membership } from './membership.ts'
import { PeerStore } from './peer-store.ts'

const SEED_RETRY: Backoff = { initialDelayMs: 1000, maxDelayMs: 30_000 }
/** Once a seed has answered: how soon to check that it is still in the table, and the retries if it is not. */
const SEED_RECHECK: Backoff = { initialDelayMs: 10_000, maxDelayMs: 30_000 }
const RECONNECT: Backoff = { initialDelayMs: 1000, maxDelayMs: 120_000 }
const GIVE_UP_AFTER_MS = 7 * 24 * 3_600_000
const MAX_LOST = 32
const MAX_SAVED = 32
/**
 * Pauses between table refreshes. The first are short, to find gateways that joined at the same moment. The
 * last repeats, and is the library's own interval.
 */
const REFRESH_MS = [2000, 30_000, 300_000] as const

export interface BootstrapDeps extends ClusterDeps {
  peers: PeerTable
  membership: Membership
  lookups: Lookups
  dht: Dht
}

/** Joins the cluster, and rejoins it after a restart or a partition. A seed is a `--join` address. */
export class Bootstrap {
  readonly #deps: BootstrapDeps
  readonly #peerStore: PeerStore
  readonly #attempted = Promise.withResolvers<void>()
  /** Gateways that were in the table, and are being tried again. The longest lost is first. */
  readonly #lost = new LruMap<PeerId, Contact>(MAX_LOST)

  constructor(deps: BootstrapDeps) {
    this.#deps = deps
    this.#peerStore = new PeerStore(deps.cache.records, deps.context.log)
  }

  /** Resolves when the first attempt to join has ended, well or badly. */
  start(seeds: readonly string[]): Promise<void> {
    const cancel = this.#deps.context.clock.after(CONTACT_TIMEOUT_MS, this.#attempted.resolve)
    this.#inBackground(this.#join(seeds).finally(this.#attempted.resolve))
    return this.#attempted.promise.then(cancel)
  }

  stop(): void {
    this.#attempted.resolve()
  }

  /**
   * Keeps dialling a lost gateway. One that restarts rejoins by itself, but after a partition somebody has to
   * dial.
   */
  scheduleReconnect(contact: Contact): void {
    if (this.#lost.has(contact.peerId)) return
    this.#lost.set(contact.peerId, contact)
    this.#inBackground(this.#reconnect(contact))
  }

  savePeers(): void {
    const { self, table } = this.#deps.peers
    const near = closest(table.values(), self.kadId, MAX_SAVED)
    const lost = [...this.#lost.values()].filter((it) => !table.has(it.peerId)).reverse()
    void this.#peerStore.save([...near, ...lost].slice(0, MAX_SAVED).map(entryOf))
  }

  async #join(seeds: readonly string[]): Promise<void> {
    const { context, peers, membership, lookups, dht } = this.#deps
    const known = (await this.#peerStore.load()).filter((it) => it.peerId !== context.id)
    const attempts = known.map(async ({ peerId, addresses }) => {
      const contact = peers.observe(peerId, addresses)
      this.scheduleReconnect(contact)
      await membership.probe(peerId)
      await dht.add(peerId)
    })
    for (const address of seeds) {
      attempts.push(
        new Promise((resolve, reject) => this.#inBackground(this.#maintainSeed(address, resolve, reject))),
      )
    }
    // One live gateway is enough to find the rest, so a dead one is not waited for.
    await Promise.any(attempts).catch(() => {})
    await lookups.querySelf()
    this.#attempted.resolve()
    for (let round = 0; ; round++) {
      await lookups.refreshBuckets()
      await this.#pause(REFRESH_MS[Math.min(round, REFRESH_MS.length - 1)] as number)
      await lookups.querySelf()
    }
  }

  /**
   * Dials a seed again whenever its gateway is missing from the table. Goes by address, since the gateway may
   * have a new id.
   */
  async #maintainSeed(address: string, onJoined: () => void, onFailed: () => void): Promise<void> {
    const { context, peers, lookups } = this.#deps
    let peerId: PeerId | undefined
    let lastError: string | undefined
    let backoff = SEED_RETRY
    for (let attempt = 1; ; attempt++) {
      try {
        if (!peerId || !peers.table.has(peerId)) {
          const isRejoin = peerId !== undefined || lastError !== undefined
          peerId = await this.#authenticateAt(address)
          context.log.info({ address, peerId }, 'joined a network of gateways')
          lastError = undefined
          onJoined()
          if (isRejoin) await lookups.querySelf()
        }
        backoff = SEED_RECHECK
        attempt = 1
      } catch (error) {
        onFailed()
        // Dialling ourselves is no error: every gateway of a cluster may be given the same list of seeds.
        if (hasCode(error, 'DIAL_SELF') || context.stopping.aborted) return
        if (lastError !== messageOf(error)) {
          lastError = messageOf(error)
          context.log.warn(
            { address },
            `could not join through ${address}, and will keep trying: ${lastError}`,
          )
        }
      }
      await this.#pause(backoffMs(backoff, attempt))
    }
  }

  async #authenticateAt(address: string): Promise<PeerId> {
    const { context, pool, membership, dht } = this.#deps
    const [connection] = await withDeadline(
      context,
      'Reaching another gateway',
      CONTACT_TIMEOUT_MS,
      (signal) => pool.dial([address], { signal, once: true }),
    )
    const peerId = connection?.peerId as PeerId
    await membership.authenticate(peerId)
    await dht.add(peerId)
    return peerId
  }

  async #reconnect(contact: Contact): Promise<void> {
    const { context, peers, membership, lookups, dht } = this.#deps
    const { peerId } = contact
    const giveUpAtMs = context.clock.elapsedMs() + GIVE_UP_AFTER_MS
    for (let attempt = 1; ; attempt++) {
      await this.#pause(backoffMs(RECONNECT, attempt))
      if (this.#lost.get(peerId) !== contact) return
      if (peers.table.has(peerId) || context.clock.elapsedMs() > giveUpAtMs) break
      if (!peers.get(peerId)) peers.observe(peerId, contact.addresses)
      try {
        await membership.probe(peerId)
      } catch {
        continue
      }
      this.#lost.delete(peerId)
      await dht.add(peerId)
      // Other gateways may have joined on the far side of the partition.
      return lookups.querySelf()
    }
    this.#lost.delete(peerId)
  }

  /** Adds 10% of jitter either way, so that gateways which started together do not retry together. */
  #pause(aboutMs: number): Promise<void> {
    const { clock, stopping } = this.#deps.context
    return sleep(clock, aboutMs * (0.9 + 0.2 * clock.random()), stopping)
  }

  #inBackground(work: Promise<void>): void {
    const { stopping, log } = this.#deps.context
    work.catch((error) => stopping.aborted || log.warn({ err: error }, 'keeping up with the network failed'))
  }
}
