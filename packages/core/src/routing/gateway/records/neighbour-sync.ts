import { abortable, sleep } from '../../../base/async/abort.ts'
import { forEachBatch } from '../../../base/async/batches.ts'
import { utf8, viewOf } from '../../../base/bytes.ts'
import type { PeerId } from '../../../base/keys.ts'
import { describeBuckets, type Identified, itemsIn, reconcile } from '../../../base/reconcile.ts'
import type { Cluster } from '../../contract.ts'
import type { GatewayBase } from '../../deps.ts'
import type { RecordMethods } from '../protocol.ts'
import { RETRY_MS } from '../replication/repair.ts'
import type { RecordStore } from './store.ts'

const RECORDS_PER_TURN = 2048

export interface NeighbourSyncDeps<R> extends GatewayBase {
  cluster: Cluster
  store: RecordStore<R>
  compare: RecordMethods['compare']
  send(peerId: PeerId, records: readonly R[]): Promise<void>
}

interface Hashed<R> extends Identified {
  record: R
}

/**
 * Anti-entropy: reconciles this gateway's records with each neighbour's, when the neighbours change and when one
 * has been out of reach. With a shared bucket, which has all that was acknowledged, it reads that instead.
 */
export class NeighbourSync<R> {
  readonly #deps: NeighbourSyncDeps<R>
  readonly #onSettled: () => void
  /** The latest round with each neighbour that has been in reach ever since. None rejects. */
  readonly #rounds = new Map<PeerId, Promise<void>>()
  readonly #hashes = new WeakMap<object, Hashed<R>>()

  constructor(deps: NeighbourSyncDeps<R>, onSettled: () => void) {
    this.#deps = deps
    this.#onSettled = onSettled
    const { cluster, pool, compare } = deps
    cluster.serve(compare, async ({ buckets, pull }, { peerId }) => {
      const shared = await this.#sharedWith(peerId)
      if (!pull) return { digests: describeBuckets(shared, buckets, false) }
      await this.#send(peerId, itemsIn(shared, buckets))
      return {}
    })
    cluster.on('rebalance', () => {
      this.#rounds.clear()
      this.#runDue()
    })
    // Writes pass over a suspect gateway, so it has to catch up even if it never left the table.
    cluster.on('change', () => {
      for (const peerId of this.#rounds.keys()) if (!cluster.isUsable(peerId)) this.#rounds.delete(peerId)
      if (this.#sources().some((it) => !this.#rounds.has(it))) this.#runDue()
    })
    pool.on('peer:disconnect', ({ peerId }) => this.#rounds.delete(peerId))
  }

  async caughtUp(signal: AbortSignal): Promise<void> {
    const { cluster } = this.#deps
    await abortable(cluster.joined, signal)
    await abortable(Promise.all(this.#sources().map((it) => this.#roundWith(it))), signal)
  }

  /** This gateway itself stands for the bucket, which is read even if no neighbour is left. */
  #sources(): PeerId[] {
    const { archive, cluster, context } = this.#deps
    return archive.shared ? [context.id, ...cluster.neighbours()] : cluster.neighbours()
  }

  /** With no records there is nothing to offer, and a neighbour that has some starts the round itself. */
  #runDue(): void {
    const { store, context, archive } = this.#deps
    if (store.set.size > 0 || archive.shared) this.caughtUp(context.stopping).then(this.#onSettled, () => {})
  }

  #roundWith(peerId: PeerId): Promise<void> {
    const { clock, log, stopping } = this.#deps.context
    const retry = (): void => void (this.#rounds.delete(peerId) && this.#runDue())
    const onFailure = (err: unknown): void => {
      log.debug({ err, peerId }, 'records could not be compared with a gateway')
      sleep(clock, RETRY_MS, stopping).then(retry, () => {})
    }
    const round = this.#rounds.get(peerId) ?? this.#exchange(peerId).catch(onFailure)
    this.#rounds.set(peerId, round)
    return round
  }

  async #exchange(peerId: PeerId): Promise<void> {
    const { archive, cluster, compare, store } = this.#deps
    if (archive.shared) return cluster.isAlone ? undefined : archive.refresh().then(() => store.settled())
    const ask = async (buckets: number[]): Promise<Uint8Array> =>
      (await cluster.ask(peerId, compare, { buckets })).digests
    const { missingHere, missingThere } = await reconcile(await this.#sharedWith(peerId), false, ask)
    if (missingHere.length > 0) await cluster.ask(peerId, compare, { buckets: missingHere, pull: true })
    await this.#send(peerId, missingThere)
  }

  /** Those that go everywhere are first, so that the other gateway does not fetch what a block is about to delete. */
  #send(peerId: PeerId, hashed: Hashed<R>[]): Promise<void> {
    const { store, send } = this.#deps
    const rank = (record: R): number => Math.sign(store.set.rules.routingKeysOf(record).length)
    return send(
      peerId,
      hashed.map((it) => it.record).sort((a, b) => rank(a) - rank(b)),
    )
  }

  /** The records here that `peerId` should have. */
  async #sharedWith(peerId: PeerId): Promise<Hashed<R>[]> {
    const { context, cluster, store } = this.#deps
    const shared: Hashed<R>[] = []
    await forEachBatch(context, store.set.all(), RECORDS_PER_TURN, (batch) => {
      for (const record of batch) {
        const routingKeys = store.set.rules.routingKeysOf(record)
        if (routingKeys.length === 0 || routingKeys.some((it) => cluster.knownHomes(it).includes(peerId)))
          shared.push(this.#hashed(record))
      }
    })
    return shared
  }

  #hashed(record: R): Hashed<R> {
    const known = this.#hashes.get(record as object)
    if (known) return known
    const { context, store } = this.#deps
    const text = `${store.set.rules.versionOf(record)} ${store.set.rules.idOf(record)}`
    const hash = viewOf(context.crypto.sha256Sync(utf8(text)))
    const hashed = { record, idHigh: hash.getInt32(0), idLow: hash.getInt32(4) }
    this.#hashes.set(record as object, hashed)
    return hashed
  }
}
