import { sleep } from '../../../base/async/abort.ts'
import { forEachBatch } from '../../../base/async/batches.ts'
import { MIB } from '../../../base/bytes.ts'
import { BATCH_KEYS } from '../../protocol.ts'
import type { Placement, ReplicatedKind, Replicator, WriteOptions } from './contract.ts'
import { type QuorumDeps, QuorumWrite } from './quorum-write.ts'

/**
 * The rate limit of one gateway's repair, in which a batch of records counts as one key. A blob is sent at full
 * speed, and a pause after it keeps the average.
 */
export const REPAIR_RATE = { keysPerSecond: 100, bytesPerSecond: 8 * MIB } as const
export const RETRY_MS = 15_000
const MAX_WORKERS = 8

/** What the repairs of all kinds share. */
export interface RepairMeter {
  /** By the rate limit, nothing more is offered before this. */
  nextAtMs: number
  sentBytes: number
}

/** The repair loop of one kind: it offers items to their homes until all of those have them. */
export class Repair<Item> implements Replicator<Item> {
  readonly #deps: QuorumDeps
  readonly #meter: RepairMeter
  readonly #kind: ReplicatedKind<Item>
  /** Items that have gone leave both sets at their next turn, which bounds them. */
  readonly #due = new Set<Item>()
  readonly #later = new Set<Item>()
  #workers = 0

  constructor(deps: QuorumDeps, meter: RepairMeter, kind: ReplicatedKind<Item>) {
    this.#deps = deps
    this.#meter = meter
    this.#kind = kind
  }

  get backlog(): number {
    return this.#due.size + this.#later.size + this.#workers
  }

  write(items: readonly Item[], options: WriteOptions, send = this.#kind.send): Promise<void> {
    const write = new QuorumWrite(this.#deps, { ...this.#kind, send }, items, options)
    void write.missed.then((missed) => {
      for (const item of missed) this.repair(item, 'later')
    })
    return write.acknowledged
  }

  repairWhere(isDue: (item: Item) => boolean): void {
    void forEachBatch(this.#deps.context, this.#kind.list(), BATCH_KEYS, (batch) => {
      for (const item of batch) if (isDue(item)) this.repair(item, 'now')
    })
  }

  repair(item: Item, when: 'now' | 'later'): void {
    if (when === 'later') {
      if (this.#later.size === 0) this.#retrySoon().catch(() => {})
      this.#later.add(item)
      return
    }
    this.#due.add(item)
    if (this.#workers < MAX_WORKERS) this.#work().catch(() => {})
  }

  async #retrySoon(): Promise<void> {
    const { clock, stopping } = this.#deps.context
    await sleep(clock, RETRY_MS, stopping)
    for (const item of this.#later) this.repair(item, 'now')
    this.#later.clear()
  }

  /** Rejects only when the gateway stops. */
  async #work(): Promise<void> {
    const { clock, stopping, log } = this.#deps.context
    this.#workers++
    while (this.#due.size > 0) {
      // Even with no wait, so that the items which become due together go in one batch.
      await sleep(clock, Math.max(0, Math.ceil(this.#meter.nextAtMs - clock.elapsedMs())), stopping)
      if (clock.elapsedMs() < this.#meter.nextAtMs) continue
      await this.#offer(this.#takeBatch()).catch((err) => {
        if (!stopping.aborted) log.warn({ err }, 'data could not be offered to its homes')
      })
    }
    this.#workers--
  }

  #takeBatch(): Item[] {
    const batch: Item[] = []
    for (const item of this.#due) {
      this.#due.delete(item)
      if (batch.push(item) === this.#kind.batchSize) break
    }
    if (batch.length > 0) this.#charge(1000 / REPAIR_RATE.keysPerSecond)
    return batch
  }

  async #offer(batch: Item[]): Promise<void> {
    const { context } = this.#deps
    const kind = this.#kind
    const items = (await Promise.all(batch.map(kind.current))).filter((it) => it !== undefined)
    const send: Placement<Item>['send'] = async (peerId, own, offer) => {
      const bytes = peerId === context.id ? 0 : await kind.send(peerId, own, offer)
      if (typeof bytes !== 'number') return
      this.#meter.sentBytes += bytes
      this.#charge((1000 * bytes) / REPAIR_RATE.bytesPerSecond)
    }
    const options = { signal: context.stopping, isRepair: true }
    const write = new QuorumWrite<Item>(this.#deps, { ...kind, send }, items, options)
    write.acknowledged.catch(() => {})
    const missed = await write.missed
    for (const item of items) {
      if (missed.has(item)) this.repair(item, 'later')
      else kind.release?.(item)
    }
  }

  #charge(costMs: number): void {
    this.#meter.nextAtMs = Math.max(this.#meter.nextAtMs, this.#deps.context.clock.elapsedMs()) + costMs
  }
}
