import { sleep } from '../../../base/async/abort.ts'
import { isDoc, type Key, parseKey } from '../../../base/keys.ts'
import type { Cluster, Erasures } from '../../contract.ts'
import type { GatewayBase } from '../../deps.ts'
import { Erasure } from '../cluster.pb.ts'
import { ERASURE_METHODS } from '../protocol.ts'
import { type RecordRules, TOMBSTONE_MS } from './contract.ts'
import { RecordSet } from './record-set.ts'
import { RecordReplication } from './replication.ts'
import { RecordStore, type RowLayout } from './store.ts'

/** A put stores its blob, and lifts the erasure within this time. */
const LIFT_MS = 10_000

export const ERASURE_RULES: RecordRules<Erasure> = {
  codec: Erasure,
  check: (record) => ({ ...record, key: parseKey(record.key) }),
  idOf: ({ key }) => key,
  isNewer: (a, b) => (a.stamp - b.stamp || Number(a.lifted) - Number(b.lifted)) > 0,
  versionOf: ({ stamp, lifted }) => `${stamp} ${lifted}`,
  forgetAtMs: ({ stamp, lifted }) => (lifted ? stamp + TOMBSTONE_MS : Number.POSITIVE_INFINITY),
  routingKeysOf: () => [],
}

export const ERASED = 'erased/'
const ERASURE_ROWS: RowLayout<Erasure> = { prefixes: [ERASED], rowOf: ({ key }) => ERASED + key }

export interface ErasuresDeps extends GatewayBase {
  cluster: Cluster
  /** Whether a blob has a pin later than `stamp`, by records that are up to date. False if this gateway cannot tell. */
  isPinned(key: Key, stamp: number): Promise<boolean>
}

/**
 * The keys that have been erased, known to every gateway for ever, so that no holder, returning gateway or restored
 * backup brings one back. A doc's key is refused from then on. A blob's is free for a user to put anew.
 */
export class ErasureRecords implements Erasures {
  readonly #deps: ErasuresDeps
  readonly #set: RecordSet<Erasure>
  readonly #store: RecordStore<Erasure>
  readonly #replication: RecordReplication<Erasure>

  constructor(deps: ErasuresDeps) {
    this.#deps = deps
    const { context, cache, cluster } = deps
    this.#set = new RecordSet(context.clock, ERASURE_RULES)
    this.#store = new RecordStore(deps, this.#set, ERASURE_ROWS)
    this.#replication = new RecordReplication(deps, cluster, {
      store: this.#store,
      methods: ERASURE_METHODS,
      // Also for those that were known already, as their sender waits for the bytes to go.
      commit: (_changed, received) => this.#delete(received.map((it) => it.key as Key)),
    })
    this.#set.events.on(
      'write',
      ({ record }) => isDoc(record.key as Key) && context.blocked.erase(record.key),
    )
    this.#store.events.on('foreign', (records) => this.#deleteSoon(records.map((it) => it.key as Key)))
    // A transfer that was under way at the erasure may store the key after it.
    cache.on('add', ({ key }) => {
      if (this.has(key))
        sleep(context.clock, LIFT_MS, context.stopping).then(
          () => this.#deleteSoon([key]),
          () => {},
        )
    })
  }

  load(): Promise<void> {
    return this.#store.load()
  }

  /** Deletes what a crash, or a backup that was restored, has left. */
  start(): void {
    const { cache, archive } = this.#deps
    const erased = this.#set.all().map((it) => it.key as Key)
    this.#deleteSoon(erased.filter((key) => cache.peek(key) || archive.has(key)))
  }

  has(key: Key): boolean {
    return this.#set.get(key)?.lifted === false
  }

  proofOf(key: Key): Uint8Array {
    return this.#set.get(key)?.proof ?? new Uint8Array()
  }

  async erase(keys: readonly Key[], proof?: Uint8Array): Promise<void> {
    await this.#replication.caughtUp(this.#deps.context.stopping)
    await this.#write(keys, false, proof)
    await this.#delete(keys)
  }

  async lift(key: Key): Promise<void> {
    if (this.has(key) && !isDoc(key)) await this.#write([key], true)
  }

  stop(): Promise<void> {
    this.#set.stop()
    return this.#store.stop()
  }

  async #write(keys: readonly Key[], lifted: boolean, proof?: Uint8Array): Promise<void> {
    const nowMs = Math.floor(this.#deps.context.clock.now())
    // Later than what it replaces, even if that came from a clock which is ahead.
    const stampOf = (key: Key): number => Math.max(nowMs, (this.#set.get(key)?.stamp ?? 0) + 1)
    const records = this.#set.merge(
      keys.map((key) => ({ key, lifted, stamp: stampOf(key), proof: proof ?? this.proofOf(key) })),
    )
    await Promise.all([this.#store.save(), this.#replication.publish(records)])
  }

  async #delete(keys: readonly Key[]): Promise<void> {
    const { context, cache, isPinned } = this.#deps
    const erased = keys.filter((key) => this.has(key))
    if (erased.length === 0) return
    const deleteOne = async (key: Key): Promise<void> => {
      // The ends of older pins are forgotten by now, so a gateway that was away may have brought those back.
      const { stamp } = this.#set.get(key) as Erasure
      const trustedAfter = context.clock.now() - stamp > TOMBSTONE_MS ? stamp : 0
      // A user has put it through a gateway that had not heard of the erasure, and was told that it is kept.
      if (!isDoc(key) && (await isPinned(key, trustedAfter))) await this.lift(key)
      else if (this.has(key)) await cache.erase(key)
    }
    await Promise.all(erased.map(deleteOne))
    await cache.purge()
  }

  #deleteSoon(keys: readonly Key[]): void {
    const { log, stopping } = this.#deps.context
    this.#delete(keys).catch(
      (err) => stopping.aborted || log.warn({ err }, 'erased keys could not be deleted'),
    )
  }
}
